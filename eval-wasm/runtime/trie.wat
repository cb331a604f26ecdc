;; Hashing, and the branches of a hash trie. A branch has sixteen places, of which four bits of a hash
;; choose one. It holds a bitmap of those in use, as a small integer, and then a slot of two words for
;; each. Slots are known by their offset, and a `$level` is the first of the four bits.

;; The nodes that hashing may still visit.
(global $hash_budget (mut i32) (i32.const 0))

;; A small integer that depends on the seed and on the contents of a key. It is zero exactly if the
;; key holds a container with contents, or more than 64 nodes; a trie keeps all those keys in one ordered
;; bucket. So hashing is shallow, and sorting a trie never has to sort a trie inside one of its keys.
(func $hash (param $key i32) (result i32)
  (local $hash i64)
  (global.set $hash_budget (i32.const 64))
  (local.set $hash (call $hash_onto (i64.const HASH_SEED) (local.get $key)))
  (call $charge (i64.const 4))
  (select (i32.or (i32.and (i32.wrap_i64 (i64.shr_u (local.get $hash) (i64.const 32))) (i32.const -16)) (i32.const 0x80000000))
          (i32.const 0)
          (i32.ge_s (global.get $hash_budget) (i32.const 0))))

(func $hash_onto (param $hash i64) (param $value i32) (result i64)
  (local $tag i32) (local $done i32)
  (loop $visit
    (global.set $hash_budget (i32.sub (global.get $hash_budget) (i32.const 1)))
    (if (i32.lt_s (global.get $hash_budget) (i32.const 0)) (then (return (local.get $hash))))
    (local.set $tag (i32.and (local.get $value) (i32.const 7)))
    (if (i32.eqz (i32.and (local.get $value) (i32.const 1)))
      (then (return (call $mix (local.get $hash) (i64.extend_i32_u (local.get $value))))))
    (if (i32.ne (local.get $tag) (i32.const BOXED_TAG))
      (then
        (local.set $hash (i64.add (local.get $hash) (i64.extend_i32_u (local.get $tag))))
        (if (i32.eq (local.get $tag) (i32.const PAIR_TAG))
          (then
            (local.set $hash (call $hash_onto (local.get $hash) (i32.load offset=FST (local.get $value))))
            (local.set $value (i32.load offset=SND (local.get $value))))
          (else
            (local.set $hash (call $mix (local.get $hash) (i64.const 1)))
            (local.set $value (i32.load offset=1 (i32.or (local.get $value) (i32.const 7))))))
        (br $visit))))
  (if (i32.lt_u (local.get $value) (i32.const ATOM_BOUND))
    (then (return (call $mix (local.get $hash) (i64.extend_i32_u (local.get $value))))))
  (if (i32.eqz (i32.and (i32.load offset=HEADER (local.get $value)) (i32.const 1)))
    (then (global.set $hash_budget (i32.const -1)) (return (local.get $hash))))
  (call $charge (i64.shr_u (i64.load32_u offset=LENGTH (local.get $value)) (i64.const 3)))
  (loop $word
    (local.set $hash
      (call $mix (local.get $hash) (i64.load offset=HEADER (i32.add (local.get $value) (local.get $done)))))
    (br_if $word
      (i32.lt_u (i32.sub (local.tee $done (i32.add (local.get $done) (i32.const 8))) (i32.const 8))
                (i32.load offset=LENGTH (local.get $value)))))
  (local.get $hash))

(func $mix (param $hash i64) (param $word i64) (result i64)
  (local.set $hash (i64.mul (i64.xor (local.get $hash) (local.get $word)) (i64.const MULTIPLIER)))
  (i64.mul (i64.xor (local.get $hash) (i64.shr_u (local.get $hash) (i64.const 32))) (i64.const MULTIPLIER)))

;; The slot that a hash chooses, or zero.
(func $slot (param $branch i32) (param $hash i32) (param $level i32) (result i32)
  (local $bit i32) (local $bitmap i32)
  (local.set $bit
    (i32.shl (i32.const 2)
             (i32.and (i32.shr_u (local.get $hash) (i32.shr_u (local.get $level) (i32.const 1))) (i32.const 15))))
  (local.set $bitmap (i32.load offset=FIELDS (local.get $branch)))
  (select (i32.shl (i32.popcnt (i32.and (local.get $bitmap) (i32.sub (i32.shl (local.get $bit) (i32.const 1)) (i32.const 1))))
                   (i32.const 3))
          (i32.const 0)
          (i32.and (local.get $bitmap) (local.get $bit))))

(func $last_slot (param $branch i32) (result i32)
  (i32.shl (i32.popcnt (i32.load offset=FIELDS (local.get $branch))) (i32.const 3)))

;; A copy of a branch in which the slot that a hash chooses holds two other words, or is gone if the
;; first is MOVED.
(func $with_slot (param $branch i32) (param $hash i32) (param $level i32) (param $first i32) (param $second i32)
  (result i32)
  (local $bit i32) (local $old i32) (local $bitmap i32) (local $new i32) (local $to i32) (local $stop i32)
  (local.set $bit
    (i32.shl (i32.const 2)
             (i32.and (i32.shr_u (local.get $hash) (i32.shr_u (local.get $level) (i32.const 1))) (i32.const 15))))
  (local.set $old (i32.load offset=FIELDS (local.get $branch)))
  (local.set $bitmap
    (select (i32.xor (local.get $old) (local.get $bit)) (i32.or (local.get $old) (local.get $bit))
            (i32.eq (local.get $first) (i32.const MOVED))))
  (local.set $to (local.tee $new (global.get $hp)))
  (global.set $hp
    (i32.add (i32.add (local.get $new) (i32.const 8)) (i32.shl (i32.popcnt (local.get $bitmap)) (i32.const 3))))
  (local.set $stop
    (i32.add (local.get $new)
             (i32.shl (i32.popcnt (i32.and (local.get $old) (i32.sub (local.get $bit) (i32.const 1)))) (i32.const 3))))
  (loop $before
    (i64.store (local.get $to) (i64.load offset=HEADER (local.get $branch)))
    (local.set $branch (i32.add (local.get $branch) (i32.const 8)))
    (br_if $before (i32.le_u (local.tee $to (i32.add (local.get $to) (i32.const 8))) (local.get $stop))))
  (if (i32.and (local.get $old) (local.get $bit))
    (then (local.set $branch (i32.add (local.get $branch) (i32.const 8)))))
  (if (i32.and (local.get $bitmap) (local.get $bit))
    (then
      (i32.store (local.get $to) (local.get $first))
      (i32.store offset=4 (local.get $to) (local.get $second))
      (local.set $to (i32.add (local.get $to) (i32.const 8)))))
  (loop $after
    (if (i32.lt_u (local.get $to) (global.get $hp))
      (then
        (i64.store (local.get $to) (i64.load offset=HEADER (local.get $branch)))
        (local.set $branch (i32.add (local.get $branch) (i32.const 8)))
        (local.set $to (i32.add (local.get $to) (i32.const 8)))
        (br $after))))
  ;; The header's second byte counts the fields.
  (i32.store8 offset=1 (local.get $new) (i32.add (i32.shl (i32.popcnt (local.get $bitmap)) (i32.const 1)) (i32.const 1)))
  (i32.store offset=4 (local.get $new) (local.get $bitmap))
  (i32.sub (local.get $new) (i32.const HEADER)))

;; The same without the slot, which is in use. A branch with no slot left is unit.
(func $without_slot (param $branch i32) (param $hash i32) (param $level i32) (result i32)
  (if (i32.eq (call $last_slot (local.get $branch)) (i32.const 8)) (then (return (i32.const UNIT))))
  (call $with_slot (local.get $branch) (local.get $hash) (local.get $level) (i32.const MOVED) (i32.const 0)))
