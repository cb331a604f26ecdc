;; Canonical bytes, in and out. Input is trusted to be canonical.

;; The end of the length that was read last.
(global $cursor (mut i32) (i32.const 0))
;; A result may not go past this, which leaves room for a few small nodes.
(global $result_end (mut i32) (i32.const 0))

(func $read_length (param $at i32) (result i32)
  (local $length i32) (local $shift i32) (local $byte i32)
  (loop $group
    (local.set $byte (i32.load8_u (local.get $at)))
    (local.set $at (i32.add (local.get $at) (i32.const 1)))
    (local.set $length
      (i32.or (local.get $length) (i32.shl (i32.and (local.get $byte) (i32.const 0x7f)) (local.get $shift))))
    (local.set $shift (i32.add (local.get $shift) (i32.const 7)))
    (br_if $group (i32.ge_u (local.get $byte) (i32.const 0x80))))
  (global.set $cursor (local.get $at))
  (local.get $length))

;; Builds a value from the top down. `$hole` is the word that the next node goes in. What is still open
;; is a chain from `$open`: pairs, linked through their missing second halves, and (odd) frames of
;; containers, which hold the items so far, the link, the container's hole and its first byte.
(func $decode (param $at i32) (result i32)
  (local $root i32) (local $hole i32) (local $open i32) (local $new i32) (local $byte i32)
  (local $length i32) (local $value i32)
  (global.set $hp (i32.add (local.tee $root (global.get $hp)) (i32.const 8)))
  (local.set $hole (local.get $root))
  (loop $node
    (local.set $byte (i32.load8_u (local.get $at)))
    (local.set $at (i32.add (local.get $at) (i32.const 1)))
    (if (i32.eq (local.get $byte) (i32.const 0x07))
      (then
        (global.set $hp (i32.add (local.tee $new (global.get $hp)) (i32.const 8)))
        (i32.store (local.get $hole) (i32.sub (local.get $new) (i32.const FST)))
        (i32.store offset=4 (local.get $new) (local.get $open))
        (local.set $hole (local.tee $open (local.get $new)))
        (br $node)))
    (block $filled
      (block $leaf
        (local.set $value (i32.shl (i32.sub (local.get $byte) (i32.const 0x80)) (i32.const 1)))
        (br_if $leaf (i32.ge_u (local.get $byte) (i32.const 0x80)))
        (local.set $value (i32.add (i32.const UNIT) (i32.shl (local.get $byte) (i32.const 3))))
        (br_if $leaf (i32.le_u (local.get $byte) (i32.const 0x02)))
        (if (i32.le_u (local.get $byte) (i32.const 0x06))
          (then
            (local.set $length (i32.load8_u (local.get $at)))
            (local.set $at (i32.add (local.get $at) (i32.const 1)))
            (if (i32.ge_u (local.get $length) (i32.const 0x80))
              (then
                (local.set $length (call $read_length (i32.sub (local.get $at) (i32.const 1))))
                (local.set $at (global.get $cursor))))
            (local.set $value
              (if (result i32) (i32.ge_u (local.get $byte) (i32.const 0x05))
                (then
                  (call $name (select (i32.const TOK_HEADER) (i32.const LOC_HEADER) (i32.eq (local.get $byte) (i32.const 0x05)))
                              (local.get $at) (local.get $length)))
                (else (call $decode_int (i32.eq (local.get $byte) (i32.const 0x04)) (local.get $at) (local.get $length)))))
            (local.set $at (i32.add (local.get $at) (local.get $length)))
            (br $leaf)))
        (local.set $new (global.get $hp))
        (if (i32.le_u (local.get $byte) (i32.const 0x09))
          (then
            (global.set $hp (i32.add (local.get $new) (i32.const 8)))
            (i32.store (local.get $hole)
              (i32.sub (local.get $new) (select (i32.const IN_INL) (i32.const IN_INR) (i32.eq (local.get $byte) (i32.const 0x08)))))
            (local.set $hole (local.get $new))
            (br $node)))
        (global.set $hp (i32.add (local.get $new) (i32.const 16)))
        (i32.store (local.get $new) (i32.const UNIT))
        (i32.store offset=4 (local.get $new) (local.get $open))
        (i32.store offset=8 (local.get $new) (local.get $hole))
        (i32.store offset=12 (local.get $new) (local.get $byte))
        (local.set $open (i32.add (local.get $new) (i32.const 1)))
        (br $filled))
      (i32.store (local.get $hole) (local.get $value)))
    (loop $close
      (if (i32.eqz (local.get $open)) (then (return (i32.load (local.get $root)))))
      (if (i32.eqz (i32.and (local.get $open) (i32.const 1)))
        (then
          (local.set $open (i32.load (local.tee $hole (i32.add (local.get $open) (i32.const 4)))))
          (br $node)))
      (local.set $new (i32.sub (local.get $open) (i32.const 1)))
      (if (i32.eq (i32.load8_u (local.get $at)) (i32.const 0x0d))
        (then
          (local.set $at (i32.add (local.get $at) (i32.const 1)))
          (i32.store (i32.load offset=8 (local.get $new))
            (call $container-of-items
              (i32.add (i32.const EMPTY_BAG) (i32.shl (i32.sub (i32.load offset=12 (local.get $new)) (i32.const 0x0a)) (i32.const 4)))
              (i32.load (local.get $new))))
          (local.set $open (i32.load offset=4 (local.get $new)))
          (br $close))))
    (local.set $hole (global.get $hp))
    (i32.store (local.get $new) (call $cons (i32.const UNIT) (i32.load (local.get $new))))
    (br $node))
  (unreachable))

(func $decode_int (param $negative i32) (param $at i32) (param $length i32) (result i32)
  (local $value i32)
  (if (i32.le_u (local.get $length) (i32.const 3))
    (then
      (local.set $value
        (i32.shl (i32.and (i32.load (local.get $at))
                          (i32.sub (i32.shl (i32.const 1) (i32.shl (local.get $length) (i32.const 3))) (i32.const 1)))
                 (i32.const 1)))
      (return (select (i32.sub (i32.const 0) (local.get $value)) (local.get $value) (local.get $negative)))))
  (local.set $value (call $new_big (i32.and (i32.add (local.get $length) (i32.const 3)) (i32.const -4))))
  (memory.copy (i32.add (local.get $value) (i32.const BYTES)) (local.get $at) (local.get $length))
  (call $finish_big (local.get $value) (local.get $negative)))

;; Starts a result at $hp, and gives its address. It may take half of the room that is left. The rest
;; is the encoder's heap, whose start is rounded so that steps reuse the same cache lines.
(func $open_result (result i32)
  (local $at i32) (local $heap i32)
  (local.set $at (global.get $hp))
  (local.set $heap
    (i32.and (i32.add (local.get $at) (i32.shr_u (i32.sub (global.get $end) (local.get $at)) (i32.const 1)))
             (i32.const -0x10000)))
  (if (i32.le_u (local.get $heap) (i32.add (local.get $at) (i32.const 32)))
    (then (call $out_of_room) (unreachable)))
  (i32.store offset=RESULT_AT (i32.const 0) (local.get $at))
  (global.set $result_end (i32.sub (local.get $heap) (i32.const 32)))
  (global.set $gap (i32.sub (local.get $heap) (local.get $at)))
  (global.set $hp (local.get $heap))
  (local.get $at))

(func $close_result (param $out i32) (result i32)
  (global.set $hp (i32.load offset=RESULT_AT (i32.const 0)))
  (global.set $gap (i32.const 0))
  (i32.store offset=RESULT_LENGTH (i32.const 0) (i32.sub (local.get $out) (global.get $hp)))
  (local.get $out))

;; Makes a list of directed messages the result, and gives its end. A broadcast's body is encoded once,
;; and then copied.
(func $encode_messages (param $list i32) (result i32)
  (local $out i32) (local $rest i32) (local $delay i32) (local $to i32) (local $header i32)
  (local $body i32) (local $body_at i32) (local $length i32) (local $done i32)
  (local.set $out (call $open_result))
  (local.set $body (i32.const MOVED))
  (block $malformed
    (loop $next
      (local.set $rest (i32.load offset=FST (local.get $list)))
      (br_if $malformed (i32.and (i32.add (local.get $rest) (i32.const FST)) (i32.const 7)))
      (local.set $delay (i32.load offset=FST (local.get $rest)))
      (local.set $rest (i32.load offset=SND (local.get $rest)))
      (br_if $malformed (i32.and (i32.add (local.get $rest) (i32.const FST)) (i32.const 7)))
      (local.set $to (i32.load offset=FST (local.get $rest)))
      (local.set $rest (i32.load offset=SND (local.get $rest)))
      (br_if $malformed (i32.and (i32.add (local.get $rest) (i32.const FST)) (i32.const 7)))
      (local.set $header (i32.load offset=FST (local.get $rest)))
      (br_if $malformed
        (i32.and (i32.or (i32.add (local.get $to) (i32.const HEADER)) (i32.add (local.get $header) (i32.const HEADER)))
                 (i32.const 7)))
      (br_if $malformed (i32.ne (i32.load offset=HEADER (local.get $to)) (i32.const LOC_HEADER)))
      (br_if $malformed (i32.ne (i32.load offset=HEADER (local.get $header)) (i32.const TOK_HEADER)))
      ;; The first bytes: a pair, and the delay 0.
      (i32.store16 (local.get $out) (i32.const 0x8007))
      (local.set $out
        (if (result i32) (i32.eqz (local.get $delay))
          (then (i32.add (local.get $out) (i32.const 2)))
          (else
            (br_if $malformed (i32.ne (call $kind (local.get $delay)) (i32.const INT)))
            (call $encode (local.get $delay) (i32.add (local.get $out) (i32.const 1))))))
      (i32.store16 (local.get $out) (i32.const 0x0607))
      (local.set $out
        (call $encode_bytes (local.get $to) (i32.load offset=LENGTH (local.get $to)) (i32.add (local.get $out) (i32.const 2))))
      (i32.store16 (local.get $out) (i32.const 0x0507))
      (local.set $out
        (call $encode_bytes (local.get $header) (i32.load offset=LENGTH (local.get $header))
                            (i32.add (local.get $out) (i32.const 2))))
      (if (i32.eq (local.tee $rest (i32.load offset=SND (local.get $rest))) (local.get $body))
        (then
          (global.set $work (i64.sub (global.get $work) (i64.extend_i32_u (i32.shr_u (local.get $length) (i32.const 3)))))
          (if (i64.lt_s (global.get $work) (i64.const 0)) (then (unreachable)))
          (if (i32.gt_u (local.get $length) (i32.sub (global.get $result_end) (local.get $out)))
            (then (call $out_of_room) (unreachable)))
          (local.set $done (i32.const 0))
          (loop $word
            (i64.store (i32.add (local.get $out) (local.get $done)) (i64.load (i32.add (local.get $body_at) (local.get $done))))
            (br_if $word (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 8))) (local.get $length)))))
        (else
          (local.set $length
            (i32.sub (call $encode (local.tee $body (local.get $rest)) (local.tee $body_at (local.get $out)))
                     (local.get $out)))))
      (local.set $out (i32.add (local.get $out) (local.get $length)))
      (br_if $next (i32.ne (local.tee $list (i32.load offset=SND (local.get $list))) (i32.const UNIT))))
    (return (call $close_result (local.get $out))))
  (call $stop (i32.const NOT_A_MESSAGE))
  (unreachable))

;; Writes a value at `$out`, and gives its end. The stack above $hp holds frames of two words: a second
;; half and zero, or the rest of a container's contents and the $hp to go back to after them.
(func $encode (param $value i32) (param $out i32) (result i32)
  (local $base i32) (local $frame i32) (local $kind i32) (local $length i32) (local $back i32)
  (local.set $base (global.get $hp))
  (loop $visit
    (if (i32.gt_u (local.get $out) (global.get $result_end)) (then (call $out_of_room) (unreachable)))
    (block $written
      (if (i32.eq (i32.and (local.get $value) (i32.const 7)) (i32.const PAIR_TAG))
        (then
          (global.set $work (i64.sub (global.get $work) (i64.const 2)))
          (if (i64.lt_s (global.get $work) (i64.const 0)) (then (unreachable)))
          (i32.store8 (local.get $out) (i32.const 0x07))
          (local.set $out (i32.add (local.get $out) (i32.const 1)))
          (global.set $hp (i32.add (local.tee $frame (global.get $hp)) (i32.const 8)))
          (i64.store (local.get $frame) (i64.load32_u offset=SND (local.get $value)))
          (local.set $value (i32.load offset=FST (local.get $value)))
          (br $visit)))
      (if (i32.eqz (i32.and (local.get $value) (i32.const -255)))
        (then
          (i32.store8 (local.get $out) (i32.or (i32.shr_u (local.get $value) (i32.const 1)) (i32.const 0x80)))
          (local.set $out (i32.add (local.get $out) (i32.const 1)))
          (br $written)))
      (if (i32.eqz (i32.and (local.get $value) (i32.const 1)))
        (then
          (local.set $kind (i32.lt_s (local.get $value) (i32.const 0)))
          (local.set $value (i32.shr_s (local.get $value) (i32.const 1)))
          (local.set $value (select (i32.sub (i32.const 0) (local.get $value)) (local.get $value) (local.get $kind)))
          (local.set $length (i32.sub (i32.const 4) (i32.shr_u (i32.clz (local.get $value)) (i32.const 3))))
          (i32.store8 (local.get $out) (i32.add (local.get $kind) (i32.const 0x03)))
          (i32.store8 offset=1 (local.get $out) (local.get $length))
          (i32.store offset=2 (local.get $out) (local.get $value))
          (local.set $out (i32.add (i32.add (local.get $out) (i32.const 2)) (local.get $length)))
          (br $written)))
      (if (i32.eq (i32.and (local.get $value) (i32.const 7)) (i32.const BOXED_TAG))
        (then
          (local.set $kind (i32.load offset=HEADER (local.get $value)))
          (if (i32.or (i32.eq (local.get $kind) (i32.const TOK_HEADER)) (i32.eq (local.get $kind) (i32.const LOC_HEADER)))
            (then
              (i32.store8 (local.get $out) (i32.add (i32.eq (local.get $kind) (i32.const LOC_HEADER)) (i32.const 0x05)))
              (local.set $out
                (call $encode_bytes (local.get $value) (i32.load offset=LENGTH (local.get $value))
                                    (i32.add (local.get $out) (i32.const 1))))
              (br $written)))
          (if (i32.le_u (local.get $value) (i32.const TRUE))
            (then
              (i32.store8 (local.get $out) (i32.shr_u (i32.sub (local.get $value) (i32.const UNIT)) (i32.const 3)))
              (local.set $out (i32.add (local.get $out) (i32.const 1)))
              (br $written)))))
      (call $charge (i64.const 2))
      (local.set $kind (call $kind (local.get $value)))
      (if (i32.eq (local.get $kind) (i32.const INT))
        (then (local.set $out (call $encode_big (local.get $value) (local.get $out))) (br $written)))
      (if (i32.gt_u (local.get $kind) (i32.const MAP))
        (then (call $stop (i32.const NOT_DATA)) (unreachable)))
      (i32.store8 (local.get $out) (i32.add (local.get $kind) (i32.const 2)))
      (local.set $out (i32.add (local.get $out) (i32.const 1)))
      (if (i32.lt_u (local.get $kind) (i32.const BAG))
        (then (local.set $value (i32.load offset=1 (i32.or (local.get $value) (i32.const 7)))) (br $visit)))
      (local.set $back (global.get $hp))
      (drop (call $cons (call $contents (local.get $value)) (local.get $back))))
    (loop $pop
      (if (i32.eq (global.get $hp) (local.get $base)) (then (return (local.get $out))))
      (local.set $frame (i32.sub (global.get $hp) (i32.const 8)))
      (local.set $value (i32.load (local.get $frame)))
      (if (i32.eqz (local.tee $back (i32.load offset=4 (local.get $frame))))
        (then (global.set $hp (local.get $frame)) (br $visit)))
      (if (i32.eq (local.get $value) (i32.const UNIT))
        (then
          (if (i32.gt_u (local.get $out) (global.get $result_end)) (then (call $out_of_room) (unreachable)))
          (i32.store8 (local.get $out) (i32.const 0x0d))
          (local.set $out (i32.add (local.get $out) (i32.const 1)))
          (global.set $hp (local.get $back))
          (br $pop))))
    (i32.store (local.get $frame) (i32.load offset=SND (local.get $value)))
    (local.set $value (i32.load offset=FST (local.get $value)))
    (br $visit))
  (unreachable))

(func $encode_big (param $big i32) (param $out i32) (result i32)
  (local $length i32)
  (i32.store8 (local.get $out) (i32.add (call $is_negative (local.get $big)) (i32.const 0x03)))
  (local.set $length (i32.load offset=LENGTH (local.get $big)))
  (call $encode_bytes
    (local.get $big)
    (i32.sub (local.get $length)
             (i32.shr_u (i32.clz (i32.load offset=LENGTH (i32.add (local.get $big) (local.get $length)))) (i32.const 3)))
    (i32.add (local.get $out) (i32.const 1))))

;; Writes a length, and that many of an object's bytes. It ends at or before $result_end.
(func $encode_bytes (param $object i32) (param $length i32) (param $out i32) (result i32)
  (local $rest i32) (local $done i32)
  (if (i64.gt_u (i64.add (i64.add (i64.extend_i32_u (local.get $out)) (i64.extend_i32_u (local.get $length))) (i64.const 5))
                (i64.extend_i32_u (global.get $result_end)))
    (then (global.set $hp (global.get $end)) (unreachable)))
  (if (i32.le_u (local.get $length) (i32.const 16))
    (then
      (i32.store8 (local.get $out) (local.get $length))
      (i64.store offset=1 (local.get $out) (i64.load offset=BYTES (local.get $object)))
      (i64.store offset=9 (local.get $out) (i64.load offset=MORE_BYTES (local.get $object)))
      (return (i32.add (i32.add (local.get $out) (local.get $length)) (i32.const 1)))))
  (global.set $work (i64.sub (global.get $work) (i64.extend_i32_u (i32.shr_u (local.get $length) (i32.const 3)))))
  (if (i64.lt_s (global.get $work) (i64.const 0)) (then (unreachable)))
  (local.set $rest (local.get $length))
  (loop $group
    (i32.store8 (local.get $out)
      (select (i32.or (local.get $rest) (i32.const 0x80)) (local.get $rest) (i32.ge_u (local.get $rest) (i32.const 0x80))))
    (local.set $out (i32.add (local.get $out) (i32.const 1)))
    (br_if $group (local.tee $rest (i32.shr_u (local.get $rest) (i32.const 7)))))
  (loop $word
    (i64.store (i32.add (local.get $out) (local.get $done))
               (i64.load offset=BYTES (i32.add (local.get $object) (local.get $done))))
    (br_if $word (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 8))) (local.get $length))))
  (i32.add (local.get $out) (local.get $length)))
