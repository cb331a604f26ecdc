;; Integers of any size. A big one is a sign in its header and a magnitude in limbs of 32 bits, least
;; significant first, the last not zero; it never has a value that fits a small one. Lengths and
;; positions are in bytes, so `offset=LENGTH` from a number plus its length is its last limb.

;; The remainder of the last division of magnitudes.
(global $remainder (mut i32) (i32.const 0))

;; A number whose limbs are all zero, to be filled and finished.
(func $new_big (param $length i32) (result i32)
  (local $at i32) (local $word i32)
  (local.set $word (local.tee $at (call $allocate (i32.add (local.get $length) (i32.const 8)))))
  (loop $clear
    (i64.store (local.get $word) (i64.const 0))
    (br_if $clear (i32.lt_u (local.tee $word (i32.add (local.get $word) (i32.const 8))) (global.get $hp))))
  (i32.store (local.get $at) (i32.const POSITIVE_HEADER))
  (i32.store offset=4 (local.get $at) (local.get $length))
  (i32.sub (local.get $at) (i32.const HEADER)))

;; Drops the leading zeros of a new number and signs it, or gives the small integer that it is.
(func $finish_big (param $big i32) (param $negative i32) (result i32)
  (local $length i32) (local $limb i32)
  (local.set $length (i32.load offset=LENGTH (local.get $big)))
  (loop $trim
    (if (i32.eqz (local.get $length)) (then (return (i32.const 0))))
    (if (i32.eqz (local.tee $limb (i32.load offset=LENGTH (i32.add (local.get $big) (local.get $length)))))
      (then (local.set $length (i32.sub (local.get $length) (i32.const 4))) (br $trim))))
  (if (i32.and (i32.eq (local.get $length) (i32.const 4))
               (i32.lt_u (local.get $limb) (i32.add (i32.const 0x40000000) (local.get $negative))))
    (then (return (i32.mul (local.get $limb) (select (i32.const -2) (i32.const 2) (local.get $negative))))))
  (i32.store offset=HEADER (local.get $big)
    (select (i32.const NEGATIVE_HEADER) (i32.const POSITIVE_HEADER) (local.get $negative)))
  (i32.store offset=LENGTH (local.get $big) (local.get $length))
  (local.get $big))

(func $is_negative (param $big i32) (result i32)
  (i32.eq (i32.load offset=HEADER (local.get $big)) (i32.const NEGATIVE_HEADER)))

;; Any integer in the big form, for use within one operation. Anything else faults.
(func $widen (param $value i32) (result i32)
  (local $at i32)
  (if (i32.and (local.get $value) (i32.const 1))
    (then
      (if (i32.ne (call $kind (local.get $value)) (i32.const INT)) (then (unreachable)))
      (return (local.get $value))))
  (global.set $hp (i32.add (local.tee $at (global.get $hp)) (i32.const 16)))
  (local.set $value (i32.shr_s (local.get $value) (i32.const 1)))
  (i32.store (local.get $at)
    (select (i32.const NEGATIVE_HEADER) (i32.const POSITIVE_HEADER) (i32.lt_s (local.get $value) (i32.const 0))))
  (i32.store offset=4 (local.get $at) (select (i32.const 4) (i32.const 0) (local.get $value)))
  (i32.store offset=8 (local.get $at)
    (select (i32.sub (i32.const 0) (local.get $value)) (local.get $value) (i32.lt_s (local.get $value) (i32.const 0))))
  (i32.sub (local.get $at) (i32.const HEADER)))

;; The value of an integer of at most 62 bits, on which machine arithmetic is exact; otherwise NOT_WORD.
(func $to_word (param $value i32) (result i64)
  (local $magnitude i64)
  (if (i32.eqz (i32.and (local.get $value) (i32.const 1)))
    (then (return (i64.extend_i32_s (i32.shr_s (local.get $value) (i32.const 1))))))
  (local.set $magnitude (i64.load offset=BYTES (call $widen (local.get $value))))
  (if (i32.or (i32.gt_u (i32.load offset=LENGTH (local.get $value)) (i32.const 8))
              (i64.ge_u (local.get $magnitude) (i64.const 0x4000000000000000)))
    (then (return (i64.const NOT_WORD))))
  (select (i64.sub (i64.const 0) (local.get $magnitude)) (local.get $magnitude) (call $is_negative (local.get $value))))

(func $from_word (param $word i64) (result i32)
  (local $at i32) (local $negative i32)
  (if (i64.lt_u (i64.add (local.get $word) (i64.const 0x40000000)) (i64.const 0x80000000))
    (then (return (i32.shl (i32.wrap_i64 (local.get $word)) (i32.const 1)))))
  (if (local.tee $negative (i64.lt_s (local.get $word) (i64.const 0)))
    (then (local.set $word (i64.sub (i64.const 0) (local.get $word)))))
  (global.set $hp (i32.add (local.tee $at (global.get $hp)) (i32.const 16)))
  (i32.store (local.get $at) (select (i32.const NEGATIVE_HEADER) (i32.const POSITIVE_HEADER) (local.get $negative)))
  (i32.store offset=4 (local.get $at)
    (select (i32.const 8) (i32.const 4) (i64.gt_u (local.get $word) (i64.const 0xffffffff))))
  (i64.store offset=8 (local.get $at) (local.get $word))
  (i32.sub (local.get $at) (i32.const HEADER)))

(func $compare_magnitudes (param $a i32) (param $b i32) (result i32)
  (local $at i32) (local $x i32) (local $y i32)
  (local.set $at (local.tee $x (i32.load offset=LENGTH (local.get $a))))
  (local.set $y (i32.load offset=LENGTH (local.get $b)))
  (if (i32.eq (local.get $x) (local.get $y))
    (then
      (call $charge (i64.extend_i32_u (i32.shr_u (local.get $at) (i32.const 3))))
      (loop $limb
        (if (i32.eqz (local.get $at)) (then (return (i32.const 0))))
        (local.set $x (i32.load offset=LENGTH (i32.add (local.get $a) (local.get $at))))
        (local.set $y (i32.load offset=LENGTH (i32.add (local.get $b) (local.get $at))))
        (local.set $at (i32.sub (local.get $at) (i32.const 4)))
        (br_if $limb (i32.eq (local.get $x) (local.get $y))))))
  (select (i32.const -2) (i32.const 2) (i32.lt_u (local.get $x) (local.get $y))))

(func $int_compare (param $a i32) (param $b i32) (result i32)
  (local $base i32) (local $order i32)
  (local.set $base (global.get $hp))
  (local.set $a (call $widen (local.get $a)))
  (local.set $b (call $widen (local.get $b)))
  (local.set $order
    (if (result i32) (i32.eq (i32.load offset=HEADER (local.get $a)) (i32.load offset=HEADER (local.get $b)))
      (then (call $compare_magnitudes (local.get $a) (local.get $b)))
      (else (i32.const 2))))
  (local.set $order
    (select (i32.sub (i32.const 0) (local.get $order)) (local.get $order) (call $is_negative (local.get $a))))
  (global.set $hp (local.get $base))
  (local.get $order))

(func $int_add (param $a i32) (param $b i32) (result i32)
  (call $add_or_subtract (local.get $a) (local.get $b) (i32.const 0)))

(func $int_sub (param $a i32) (param $b i32) (result i32)
  (call $add_or_subtract (local.get $a) (local.get $b) (i32.const 1)))

(func $add_or_subtract (param $a i32) (param $b i32) (param $subtract i32) (result i32)
  (local $x i64) (local $y i64) (local $negative i32) (local $length i32) (local $sum i32) (local $at i32)
  (local $carry i64)
  (local.set $x (call $to_word (local.get $a)))
  (local.set $y (call $to_word (local.get $b)))
  (if (i32.and (i64.ne (local.get $x) (i64.const NOT_WORD)) (i64.ne (local.get $y) (i64.const NOT_WORD)))
    (then
      (return (call $from_word (select (i64.sub (local.get $x) (local.get $y)) (i64.add (local.get $x) (local.get $y))
                                       (local.get $subtract))))))
  (local.set $negative (call $is_negative (local.tee $a (call $widen (local.get $a)))))
  ;; From here on, whether the magnitudes are subtracted, the smaller from the larger.
  (local.set $subtract
    (i32.xor (i32.xor (local.get $subtract) (local.get $negative))
             (call $is_negative (local.tee $b (call $widen (local.get $b))))))
  (if (i32.lt_s (call $compare_magnitudes (local.get $a) (local.get $b)) (i32.const 0))
    (then
      (local.get $a) (local.set $a (local.get $b)) (local.set $b)
      (local.set $negative (i32.xor (local.get $negative) (local.get $subtract)))))
  (local.set $length (i32.load offset=LENGTH (local.get $a)))
  (call $charge (i64.extend_i32_u (i32.shr_u (local.get $length) (i32.const 3))))
  (local.set $sum (call $new_big (i32.add (local.get $length) (i32.const 4))))
  (loop $limb
    (local.set $y (i64.const 0))
    (if (i32.lt_u (local.get $at) (i32.load offset=LENGTH (local.get $b)))
      (then (local.set $y (i64.load32_u offset=BYTES (i32.add (local.get $b) (local.get $at))))))
    (local.set $carry
      (i64.add (i64.add (local.get $carry) (i64.load32_u offset=BYTES (i32.add (local.get $a) (local.get $at))))
               (select (i64.sub (i64.const 0) (local.get $y)) (local.get $y) (local.get $subtract))))
    (i64.store32 offset=BYTES (i32.add (local.get $sum) (local.get $at)) (local.get $carry))
    (local.set $carry (i64.shr_s (local.get $carry) (i64.const 32)))
    (br_if $limb (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (local.get $length))))
  (i64.store32 offset=BYTES (i32.add (local.get $sum) (local.get $at)) (local.get $carry))
  (call $finish_big (local.get $sum) (local.get $negative)))

;; Charges for combining every limb of one length with every limb of another, in words of 64 bits.
(func $charge_product (param $m i32) (param $n i32)
  (call $charge (i64.mul (i64.extend_i32_u (i32.add (i32.shr_u (local.get $m) (i32.const 3)) (i32.const 1)))
                         (i64.extend_i32_u (i32.add (i32.shr_u (local.get $n) (i32.const 3)) (i32.const 1))))))

;; Adds `$factor` times the `$length` bytes of limbs at `$from` to those at `$to`, and gives the carry.
(func $multiply_add (param $to i32) (param $from i32) (param $length i32) (param $factor i64) (result i64)
  (local $at i32) (local $carry i64)
  (block $done
    (loop $limb
      (br_if $done (i32.eq (local.get $at) (local.get $length)))
      (local.set $carry
        (i64.add (i64.add (local.get $carry) (i64.load32_u (i32.add (local.get $to) (local.get $at))))
                 (i64.mul (local.get $factor) (i64.load32_u (i32.add (local.get $from) (local.get $at))))))
      (i64.store32 (i32.add (local.get $to) (local.get $at)) (local.get $carry))
      (local.set $carry (i64.shr_u (local.get $carry) (i64.const 32)))
      (local.set $at (i32.add (local.get $at) (i32.const 4)))
      (br $limb)))
  (local.get $carry))

(func $int_mul (param $a i32) (param $b i32) (result i32)
  (local $x i64) (local $y i64) (local $m i32) (local $n i32) (local $product i32) (local $at i32) (local $row i32)
  (local.set $x (call $to_word (local.get $a)))
  (local.set $y (call $to_word (local.get $b)))
  (if (i32.and (i64.eq (local.get $x) (i64.extend32_s (local.get $x))) (i64.eq (local.get $y) (i64.extend32_s (local.get $y))))
    (then (return (call $from_word (i64.mul (local.get $x) (local.get $y))))))
  (local.set $m (i32.load offset=LENGTH (local.tee $a (call $widen (local.get $a)))))
  (local.set $n (i32.load offset=LENGTH (local.tee $b (call $widen (local.get $b)))))
  (call $charge_product (local.get $m) (local.get $n))
  (local.set $product (call $new_big (i32.add (local.get $m) (local.get $n))))
  (block $done
    (loop $limb
      (br_if $done (i32.eq (local.get $at) (local.get $n)))
      (local.set $row (i32.add (i32.add (local.get $product) (i32.const BYTES)) (local.get $at)))
      (i64.store32 (i32.add (local.get $row) (local.get $m))
        (call $multiply_add (local.get $row) (i32.add (local.get $a) (i32.const BYTES)) (local.get $m)
                            (i64.load32_u offset=BYTES (i32.add (local.get $b) (local.get $at)))))
      (local.set $at (i32.add (local.get $at) (i32.const 4)))
      (br $limb)))
  (call $finish_big (local.get $product) (i32.xor (call $is_negative (local.get $a)) (call $is_negative (local.get $b)))))

(func $int_div (param $a i32) (param $b i32) (result i32)
  (call $floor_divide (local.get $a) (local.get $b) (i32.const 0)))

(func $int_mod (param $a i32) (param $b i32) (result i32)
  (call $floor_divide (local.get $a) (local.get $b) (i32.const 1)))

(func $floor_divide (param $a i32) (param $b i32) (param $want_remainder i32) (result i32)
  (local $x i64) (local $y i64) (local $rest i64) (local $wide i32) (local $opposite i32)
  (local $quotient i32) (local $remainder i32)
  (local.set $x (call $to_word (local.get $a)))
  (local.set $y (call $to_word (local.get $b)))
  (if (i64.eqz (local.get $y)) (then (call $stop (i32.const DIVISION_BY_ZERO))))
  (if (i32.and (i64.ne (local.get $x) (i64.const NOT_WORD)) (i64.ne (local.get $y) (i64.const NOT_WORD)))
    (then
      (local.set $rest (i64.rem_s (local.get $x) (local.get $y)))
      (if (i32.and (i64.ne (local.get $rest) (i64.const 0))
                   (i64.lt_s (i64.xor (local.get $x) (local.get $y)) (i64.const 0)))
        (then (local.set $rest (i64.add (local.get $rest) (local.get $y)))))
      (if (local.get $want_remainder) (then (return (call $from_word (local.get $rest)))))
      (return (call $from_word (i64.div_s (i64.sub (local.get $x) (local.get $rest)) (local.get $y))))))
  (local.set $a (call $widen (local.get $a)))
  (local.set $wide (call $widen (local.get $b)))
  (local.set $opposite (i32.xor (call $is_negative (local.get $a)) (call $is_negative (local.get $wide))))
  (local.set $quotient
    (call $finish_big (call $divide_magnitudes (local.get $a) (local.get $wide)) (local.get $opposite)))
  (local.set $remainder (call $finish_big (global.get $remainder) (call $is_negative (local.get $a))))
  (if (i32.and (local.get $opposite) (i32.ne (local.get $remainder) (i32.const 0)))
    (then
      (if (local.get $want_remainder) (then (return (call $int_add (local.get $remainder) (local.get $b)))))
      (return (call $int_sub (local.get $quotient) (i32.const 2)))))
  (select (local.get $remainder) (local.get $quotient) (local.get $want_remainder)))

;; A new magnitude of `$length` bytes, with room for one more limb: that of `$big` times `$factor`.
(func $scaled (param $big i32) (param $factor i64) (param $length i32) (result i32)
  (local $new i32) (local $own i32)
  (local.set $new (call $new_big (i32.add (local.get $length) (i32.const 4))))
  (local.set $own (i32.load offset=LENGTH (local.get $big)))
  (i64.store32 offset=BYTES (i32.add (local.get $new) (local.get $own))
    (call $multiply_add (i32.add (local.get $new) (i32.const BYTES)) (i32.add (local.get $big) (i32.const BYTES))
                        (local.get $own) (local.get $factor)))
  (local.get $new))

;; Long division, to an unfinished quotient and $remainder. Both operands are scaled until the divisor's
;; top bit is set, and then the top limbs alone overestimate a limb of the quotient by at most two.
(func $divide_magnitudes (param $a i32) (param $b i32) (result i32)
  (local $m i32) (local $n i32) (local $shift i64) (local $rest i32) (local $divisor i32) (local $top i64)
  (local $quotient i32) (local $place i32) (local $window i32) (local $at i32) (local $guess i64)
  (local $product i64) (local $borrow i64)
  (local.set $m (i32.load offset=LENGTH (local.get $a)))
  (local.set $n (i32.load offset=LENGTH (local.get $b)))
  (if (i32.lt_u (local.get $m) (local.get $n)) (then (local.set $m (local.get $n))))
  (local.set $place (i32.sub (local.get $m) (local.get $n)))
  (call $charge_product (i32.add (local.get $place) (i32.const 8)) (local.get $n))
  (local.set $shift (i64.extend_i32_u (i32.clz (i32.load offset=LENGTH (i32.add (local.get $b) (local.get $n))))))
  (local.set $rest (call $scaled (local.get $a) (i64.shl (i64.const 1) (local.get $shift)) (local.get $m)))
  (local.set $divisor (call $scaled (local.get $b) (i64.shl (i64.const 1) (local.get $shift)) (local.get $n)))
  (local.set $top (i64.load32_u offset=LENGTH (i32.add (local.get $divisor) (local.get $n))))
  (local.set $divisor (i32.add (local.get $divisor) (i32.const BYTES)))
  (local.set $quotient (call $new_big (i32.add (local.get $place) (i32.const 4))))
  (loop $digit
    (local.set $window (i32.add (i32.add (local.get $rest) (i32.const BYTES)) (local.get $place)))
    (local.set $guess
      (i64.div_u (i64.load (i32.sub (i32.add (local.get $window) (local.get $n)) (i32.const 4))) (local.get $top)))
    (if (i64.gt_u (local.get $guess) (i64.const 0xffffffff)) (then (local.set $guess (i64.const 0xffffffff))))
    (local.set $at (i32.const 0))
    (local.set $product (local.tee $borrow (i64.const 0)))
    ;; The divisor's extra limb is zero, so this also takes the last carry from the window's top limb.
    (loop $subtract
      (local.set $product
        (i64.add (i64.shr_u (local.get $product) (i64.const 32))
                 (i64.mul (local.get $guess) (i64.load32_u (i32.add (local.get $divisor) (local.get $at))))))
      (local.set $borrow
        (i64.sub (i64.add (i64.shr_s (local.get $borrow) (i64.const 32))
                          (i64.load32_u (i32.add (local.get $window) (local.get $at))))
                 (i64.and (local.get $product) (i64.const 0xffffffff))))
      (i64.store32 (i32.add (local.get $window) (local.get $at)) (local.get $borrow))
      (br_if $subtract (i32.le_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (local.get $n))))
    (if (i64.lt_s (local.get $borrow) (i64.const 0))
      (then
        (loop $add_back
          (local.set $guess (i64.sub (local.get $guess) (i64.const 1)))
          (br_if $add_back
            (i64.eqz (call $multiply_add (local.get $window) (local.get $divisor) (local.get $at) (i64.const 1)))))))
    (i64.store32 offset=BYTES (i32.add (local.get $quotient) (local.get $place)) (local.get $guess))
    (if (local.get $place)
      (then (local.set $place (i32.sub (local.get $place) (i32.const 4))) (br $digit))))
  (local.set $at (i32.const 0))
  (loop $unscale
    (i64.store32 (i32.add (local.get $window) (local.get $at))
      (i64.shr_u (i64.load (i32.add (local.get $window) (local.get $at))) (local.get $shift)))
    (br_if $unscale (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4))) (local.get $n))))
  (global.set $remainder (local.get $rest))
  (local.get $quotient))

;; Half of a small integer that is not negative, rounded down.
(func $halve (param $value i32) (result i32)
  (i32.and (i32.shr_u (local.get $value) (i32.const 1)) (i32.const -2)))
