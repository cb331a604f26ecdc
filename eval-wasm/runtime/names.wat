;; Tokens and locations. A name that the program mentions is always its static copy, so it equals
;; nothing else. Any other name is an ordinary object, which is collected like the rest.

;; The name with this header and the `$length` bytes at `$text`.
(func $name (param $header i32) (param $text i32) (param $length i32) (result i32)
  (local $new i32) (local $done i32) (local $word i64) (local $hash i64) (local $prefix i64)
  (local $slot i32) (local $known i32) (local $checked i32)
  (local.set $new (global.get $hp))
  (if (i64.ge_u (i64.add (i64.extend_i32_u (local.get $length)) (i64.const 16))
                (i64.extend_i32_u (i32.sub (global.get $end) (local.get $new))))
    (then (call $out_of_room) (unreachable)))
  (local.set $hash
    (local.tee $prefix
      (i64.or (i64.extend_i32_u (local.get $header))
              (i64.shl (i64.extend_i32_u (local.get $length)) (i64.const 32)))))
  (i64.store (local.get $new) (local.get $prefix))
  (block $tail
    (loop $whole_word
      (local.set $word (i64.load (i32.add (local.get $text) (local.get $done))))
      (br_if $tail (i32.lt_u (i32.sub (local.get $length) (local.get $done)) (i32.const 8)))
      (i64.store offset=8 (i32.add (local.get $new) (local.get $done)) (local.get $word))
      (local.set $hash (i64.mul (i64.xor (i64.rotl (local.get $hash) (i64.const 29)) (local.get $word))
                                (i64.const MULTIPLIER)))
      (local.set $done (i32.add (local.get $done) (i32.const 8)))
      (br $whole_word)))
  (local.set $word
    (i64.and (local.get $word)
             (i64.sub (i64.shl (i64.const 1) (i64.extend_i32_u (i32.shl (local.get $length) (i32.const 3))))
                      (i64.const 1))))
  (i64.store offset=8 (i32.add (local.get $new) (local.get $done)) (local.get $word))
  (local.set $hash (i64.mul (i64.xor (i64.rotl (local.get $hash) (i64.const 29)) (local.get $word))
                            (i64.const MULTIPLIER)))
  (local.set $slot (i32.wrap_i64 (i64.shr_u (local.get $hash) (i64.const 38))))
  (block $unknown
    (loop $probe
      (local.set $slot (i32.and (local.get $slot) (i32.const NAME_MASK)))
      (br_if $unknown (i32.eqz (local.tee $known (i32.load offset=NAME_TABLE (local.get $slot)))))
      (local.set $slot (i32.add (local.get $slot) (i32.const 4)))
      (br_if $probe (i64.ne (i64.load offset=HEADER (local.get $known)) (local.get $prefix)))
      (local.set $checked (i32.const 0))
      (loop $same_word
        (if (i32.ge_u (local.get $checked) (local.get $length))
          (then (return (local.get $known))))
        (br_if $probe
          (i64.ne (i64.load offset=BYTES (i32.add (local.get $known) (local.get $checked)))
                  (i64.load offset=8 (i32.add (local.get $new) (local.get $checked)))))
        (local.set $checked (i32.add (local.get $checked) (i32.const 8)))
        (br $same_word))))
  (global.set $hp
    (i32.and (i32.add (i32.add (local.get $new) (local.get $length)) (i32.const 15)) (i32.const -8)))
  (i32.sub (local.get $new) (i32.const HEADER)))

;; The order of two names of one kind. Their padding is zero, so it sorts a prefix first.
(func $compare_names (param $a i32) (param $b i32) (result i32)
  (local $shorter i32) (local $longer_by i32) (local $done i32) (local $differing i64)
  (local.set $longer_by
    (i32.sub (local.tee $shorter (i32.load offset=LENGTH (local.get $a))) (i32.load offset=LENGTH (local.get $b))))
  (if (i32.gt_u (local.get $shorter) (i32.load offset=LENGTH (local.get $b)))
    (then (local.set $shorter (i32.load offset=LENGTH (local.get $b)))))
  (call $charge (i64.extend_i32_u (i32.shr_u (local.get $shorter) (i32.const 3))))
  (loop $word
    (if (i32.ge_u (local.get $done) (local.get $shorter))
      (then (return (i32.shl (i32.sub (i32.gt_s (local.get $longer_by) (i32.const 0))
                                      (i32.lt_s (local.get $longer_by) (i32.const 0)))
                             (i32.const 1)))))
    (local.set $differing
      (i64.xor (i64.load offset=BYTES (i32.add (local.get $a) (local.get $done)))
               (i64.load offset=BYTES (i32.add (local.get $b) (local.get $done)))))
    (local.set $done
      (i32.add (local.get $done) (i32.shr_u (i32.wrap_i64 (i64.ctz (local.get $differing))) (i32.const 3))))
    (br_if $word (i64.eqz (local.get $differing))))
  (i32.shl (i32.sub (i32.load8_u offset=BYTES (i32.add (local.get $a) (local.get $done)))
                    (i32.load8_u offset=BYTES (i32.add (local.get $b) (local.get $done))))
           (i32.const 1)))

(func $words (param $token i32) (result i32)
  (local $text i32) (local $at i32) (local $stop i32) (local $list i32)
  (if (i32.ne (call $kind (local.get $token)) (i32.const TOK)) (then (unreachable)))
  (call $charge (i64.load32_u offset=LENGTH (local.get $token)))
  (local.set $text (i32.add (local.get $token) (i32.const BYTES)))
  (local.set $stop (local.tee $at (i32.add (local.get $text) (i32.load offset=LENGTH (local.get $token)))))
  (local.set $list (i32.const UNIT))
  (loop $backwards
    (if (i32.or (i32.eq (local.get $at) (local.get $text))
                (i32.eq (i32.load8_u (i32.sub (local.get $at) (i32.const 1))) (i32.const 0x20)))
      (then
        (if (i32.ne (local.get $at) (local.get $stop))
          (then
            (local.set $list
              (call $cons (call $name (i32.const TOK_HEADER) (local.get $at) (i32.sub (local.get $stop) (local.get $at)))
                          (local.get $list)))))
        (local.set $stop (i32.sub (local.get $at) (i32.const 1)))))
    (br_if $backwards
      (i32.ge_u (local.tee $at (i32.sub (local.get $at) (i32.const 1))) (local.get $text))))
  (local.get $list))

(func $unwords (param $list i32) (result i32)
  (local $text i32) (local $at i32) (local $token i32) (local $length i32)
  (local.set $at (local.tee $text (global.get $hp)))
  (block $done
    (loop $word
      (br_if $done (i32.eq (local.get $list) (i32.const UNIT)))
      (if (i32.ne (call $kind (local.get $list)) (i32.const PAIR)) (then (unreachable)))
      (local.set $token (i32.load offset=FST (local.get $list)))
      (if (i32.ne (call $kind (local.get $token)) (i32.const TOK)) (then (unreachable)))
      (local.set $length (i32.load offset=LENGTH (local.get $token)))
      (call $charge (i64.extend_i32_u (i32.add (i32.shr_u (local.get $length) (i32.const 3)) (i32.const 1))))
      (if (i32.ge_u (local.get $length) (i32.sub (global.get $end) (local.get $at)))
        (then (call $out_of_room)))
      (memory.copy (local.get $at) (i32.add (local.get $token) (i32.const BYTES)) (local.get $length))
      (i32.store8 (local.tee $at (i32.add (local.get $at) (local.get $length))) (i32.const 0x20))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (local.set $list (i32.load offset=SND (local.get $list)))
      (br $word)))
  (drop (call $allocate (local.tee $length (i32.sub (local.get $at) (local.get $text)))))
  (call $name (i32.const TOK_HEADER) (local.get $text)
              (i32.sub (local.get $length) (i32.ne (local.get $length) (i32.const 0)))))
