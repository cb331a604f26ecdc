;; Kinds, order and equality. A walk keeps what it has yet to visit above $hp, as a stack,
;; and gives that memory back. An order is a small integer: negative, zero or positive.

;; Whether a table's last update found its key.
(global $replaced (mut i32) (i32.const FALSE))

;; Kinds of data are numbered in their order, and everything opaque comes after them.
(func $kind (param $value i32) (result i32)
  (local $header i32)
  (if (i32.eqz (i32.and (local.get $value) (i32.const 1))) (then (return (i32.const INT))))
  (if (i32.ne (i32.and (local.get $value) (i32.const 7)) (i32.const BOXED_TAG))
    (then (return (i32.add (i32.const PAIR) (i32.and (i32.shr_u (local.get $value) (i32.const 1)) (i32.const 3))))))
  (local.set $header (i32.load8_u offset=HEADER (local.get $value)))
  (select (i32.shr_u (local.get $header) (i32.const 3)) (i32.const RECORD)
          (i32.and (local.get $header) (i32.const 2))))

(func $compare (param $a i32) (param $b i32) (result i32)
  (if (i32.eqz (i32.and (i32.or (local.get $a) (local.get $b)) (i32.const 1)))
    (then (return (i32.shl (i32.sub (i32.gt_s (local.get $a) (local.get $b)) (i32.lt_s (local.get $a) (local.get $b)))
                           (i32.const 1)))))
  (call $compare_objects (local.get $a) (local.get $b)))

;; Zero if two objects are equal.
(func $differ (param $a i32) (param $b i32) (result i32)
  (if (i32.eq (local.get $a) (local.get $b)) (then (return (i32.const 0))))
  (if (i32.or (i32.lt_u (local.get $b) (i32.const ATOM_BOUND))
              (i32.and (i32.xor (local.get $a) (local.get $b)) (i32.const 7)))
    (then (return (i32.const 1))))
  (call $compare_objects (local.get $a) (local.get $b)))

(func $compare_objects (param $a i32) (param $b i32) (result i32)
  (local $base i32) (local $top i32) (local $frame i32) (local $x i32) (local $y i32) (local $order i32)
  (local.set $base (global.get $hp))
  (block $decided
    (loop $visit
      (if (i32.ne (local.get $a) (local.get $b))
        (then
          (global.set $work (i64.sub (global.get $work) (i64.const 1)))
          (if (i64.lt_s (global.get $work) (i64.const 0)) (then (unreachable)))
          (if (i32.eqz (i32.and (i32.or (i32.add (local.get $a) (i32.const FST)) (i32.add (local.get $b) (i32.const FST)))
                                (i32.const 7)))
            (then
              (local.set $x (i32.load offset=FST (local.get $a)))
              (local.set $y (i32.load offset=FST (local.get $b)))
              (local.set $a (i32.load offset=SND (local.get $a)))
              (local.set $b (i32.load offset=SND (local.get $b)))
              (br_if $visit (i32.eq (local.get $x) (local.get $y)))
              (global.set $hp (i32.add (local.tee $frame (global.get $hp)) (i32.const 16)))
              (i32.store (local.get $frame) (local.get $a))
              (i32.store offset=4 (local.get $frame) (local.get $b))
              (i32.store offset=8 (local.get $frame) (local.get $top))
              (local.set $top (local.get $frame))
              (local.set $a (local.get $x))
              (local.set $b (local.get $y))
              (br $visit)))
          ;; Small integers go by value, and atoms are laid out in their order.
          (local.set $order (select (i32.const -2) (i32.const 2) (i32.lt_s (local.get $a) (local.get $b))))
          (br_if $decided (i32.eqz (i32.and (i32.or (local.get $a) (local.get $b)) (i32.const 1))))
          (br_if $decided (i32.and (i32.and (local.get $a) (i32.lt_u (local.get $a) (i32.const ATOM_BOUND)))
                                   (i32.and (local.get $b) (i32.lt_u (local.get $b) (i32.const ATOM_BOUND)))))
          (local.set $x (call $kind (local.get $a)))
          (local.set $y (call $kind (local.get $b)))
          (if (i32.or (i32.gt_u (local.get $x) (i32.const MAP)) (i32.gt_u (local.get $y) (i32.const MAP)))
            (then (call $stop (i32.const NOT_DATA)) (unreachable)))
          (br_if $decided (local.tee $order (i32.shl (i32.sub (local.get $x) (local.get $y)) (i32.const 1))))
          (if (i32.ge_u (local.get $x) (i32.const BAG))
            (then
              ;; An empty container is an atom, and comes first without a look inside the other.
              (local.set $order (select (i32.const -2) (i32.const 2) (i32.lt_u (local.get $a) (local.get $b))))
              (br_if $decided (i32.or (i32.lt_u (local.get $a) (i32.const ATOM_BOUND))
                                      (i32.lt_u (local.get $b) (i32.const ATOM_BOUND))))
              (local.set $order (i32.const 0))
              (local.set $a (call $contents (local.get $a)))
              (local.set $b (call $contents (local.get $b)))
              (br $visit)))
          (if (i32.ge_u (local.get $x) (i32.const INL))
            (then
              (local.set $a (i32.load offset=1 (i32.or (local.get $a) (i32.const 7))))
              (local.set $b (i32.load offset=1 (i32.or (local.get $b) (i32.const 7))))
              (br $visit)))
          (br_if $decided
            (local.tee $order
              (if (result i32) (i32.eq (local.get $x) (i32.const INT))
                (then (call $int_compare (local.get $a) (local.get $b)))
                (else (call $compare_names (local.get $a) (local.get $b))))))))
      (if (local.get $top)
        (then
          (global.set $hp (local.get $top))
          (local.set $a (i32.load (local.get $top)))
          (local.set $b (i32.load offset=4 (local.get $top)))
          (local.set $top (i32.load offset=8 (local.get $top)))
          (br $visit)))))
  (global.set $hp (local.get $base))
  (local.get $order))

;; 1 for data, and 0 for anything else. Only the values of a map can be opaque inside a container.
(func $is_data (param $value i32) (result i32)
  (local $base i32) (local $top i32) (local $frame i32) (local $head i32) (local $kind i32)
  (local.set $base (global.get $hp))
  (block $decided
    (loop $visit
      (if (i32.and (local.get $value) (i32.ge_u (local.get $value) (i32.const ATOM_BOUND)))
        (then
          (global.set $work (i64.sub (global.get $work) (i64.const 1)))
          (if (i64.lt_s (global.get $work) (i64.const 0)) (then (unreachable)))
          (if (i32.eq (i32.and (local.get $value) (i32.const 7)) (i32.const PAIR_TAG))
            (then
              (local.set $head (i32.load offset=FST (local.get $value)))
              (local.set $value (i32.load offset=SND (local.get $value)))
              (br_if $visit (i32.eqz (i32.and (local.get $head) (i32.ge_u (local.get $head) (i32.const ATOM_BOUND)))))
              (global.set $hp (i32.add (local.tee $frame (global.get $hp)) (i32.const 8)))
              (i32.store (local.get $frame) (local.get $value))
              (i32.store offset=4 (local.get $frame) (local.get $top))
              (local.set $top (local.get $frame))
              (local.set $value (local.get $head))
              (br $visit)))
          (if (i32.ne (i32.and (local.get $value) (i32.const 7)) (i32.const BOXED_TAG))
            (then
              (local.set $value (i32.load offset=1 (i32.or (local.get $value) (i32.const 7))))
              (br $visit)))
          (br_if $decided (i32.gt_u (local.tee $kind (call $kind (local.get $value))) (i32.const MAP)))
          (if (i32.eq (local.get $kind) (i32.const MAP))
            (then (local.set $value (call $contents (local.get $value))) (br $visit)))))
      (if (local.get $top)
        (then
          (global.set $hp (local.get $top))
          (local.set $value (i32.load (local.get $top)))
          (local.set $top (i32.load offset=4 (local.get $top)))
          (br $visit)))))
  (global.set $hp (local.get $base))
  (i32.le_u (local.get $kind) (i32.const MAP)))

(func $need_data (param $value i32)
  (if (i32.eqz (call $is_data (local.get $value)))
    (then (call $stop (i32.const NOT_DATA)))))
