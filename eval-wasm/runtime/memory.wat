;; Allocation and collection. Memory holds the static image, the old objects and then the young ones.
;; Allocation moves $hp and checks nothing: running off the end traps, and `recover` makes more room.

(global $hp (mut i32) (i32.const HEAP))
;; Where $hp stood after the last operation that succeeded.
(global $mark (mut i32) (i32.const HEAP))
;; The end of the old objects.
(global $old (mut i32) (i32.const HEAP))
;; The $hp at which the young objects are collected, and the $old at which all are.
(global $next_young (mut i32) (i32.const 0))
(global $next_full (mut i32) (i32.const 0))
;; How much is allocated between collections.
(global $nursery (mut i32) (i32.const LEAST_NURSERY))
;; The size of memory.
(global $end (mut i32) (i32.const FIRST_END))
(global $memory_limit (mut i32) (i32.const 0))
;; The room below $hp that is set aside for the bytes of a result.
(global $gap (mut i32) (i32.const 0))

;; During a collection: the least value that moves, where its copy goes, and how far that slides.
(global $movable (mut i32) (i32.const 0))
(global $copy (mut i32) (i32.const 0))
(global $slide (mut i32) (i32.const 0))

(func $out_of_room
  (global.set $hp (global.get $end))
  (unreachable))

;; The address of that many bytes, rounded up to whole words.
(func $allocate (param $size i32) (result i32)
  (local $at i32)
  (local.set $at (global.get $hp))
  (if (i32.ge_u (local.get $size) (i32.sub (global.get $end) (local.get $at)))
    (then (call $out_of_room)))
  (global.set $hp
    (i32.and (i32.add (i32.add (local.get $at) (local.get $size)) (i32.const 7)) (i32.const -8)))
  (local.get $at))

(func $cons (param $head i32) (param $tail i32) (result i32)
  (local $at i32)
  (global.set $hp (i32.add (local.tee $at (global.get $hp)) (i32.const 8)))
  (i32.store (local.get $at) (local.get $head))
  (i32.store offset=4 (local.get $at) (local.get $tail))
  (i32.sub (local.get $at) (i32.const FST)))

;; Whether memory now has at least that size.
(func $grow (param $size i64) (result i32)
  (local $pages i32)
  (if (i64.le_u (local.get $size) (i64.extend_i32_u (global.get $end)))
    (then (return (i32.const 1))))
  (local.set $pages (i32.wrap_i64 (i64.shr_u (i64.add (local.get $size) (i64.const 0xffff)) (i64.const 16))))
  (if (i32.lt_s (memory.grow (i32.sub (local.get $pages) (memory.size))) (i32.const 0))
    (then (return (i32.const 0))))
  (global.set $end (i32.shl (local.get $pages) (i32.const 16)))
  (i32.const 1))

;; Whether an operation that ran out of room can have more. Room grows fourfold, so that all the
;; wasted attempts cost a third of the last, but not far past the limit.
(func $make_more_room (result i32)
  (local $room i64) (local $most i64) (local $size i64)
  (local.set $room (i64.extend_i32_u (i32.sub (global.get $end) (global.get $mark))))
  (local.set $most (i64.extend_i32_u (global.get $memory_limit)))
  (if (i64.gt_u (local.get $room) (local.get $most))
    (then (local.set $most (i64.shl (local.get $room) (i64.const 1)))))
  (local.set $room (i64.shl (local.get $room) (i64.const 2)))
  (local.set $size
    (i64.add (i64.add (i64.extend_i32_u (global.get $mark)) (i64.const ROOM))
             (select (local.get $room) (local.get $most) (i64.lt_u (local.get $room) (local.get $most)))))
  (if (i64.gt_u (local.get $size) (i64.const MAX_HEAP))
    (then (local.set $size (i64.const MAX_HEAP))))
  (i32.and (i32.lt_u (global.get $end) (i32.const MAX_HEAP)) (call $grow (local.get $size))))

;; Commits `$process` and collects. Survivors are copied to `$top`, which is above any result, and then
;; slide down over the garbage. Old objects never point to young ones, as nothing is ever updated.
(func $collect (param $process i32) (param $top i32)
  (local $from i32) (local $full i32) (local $scanned i32) (local $size i32)
  (local.set $full (i32.ge_u (global.get $old) (global.get $next_full)))
  (local.set $from (select (i32.const HEAP) (global.get $old) (local.get $full)))
  (local.set $top (i32.and (i32.add (local.get $top) (i32.const 7)) (i32.const -8)))
  (if (i32.eqz (call $grow (i64.add (i64.extend_i32_u (local.get $top))
                                    (i64.extend_i32_u (i32.sub (global.get $hp) (local.get $from))))))
    (then (call $stop (i32.const MEMORY_LIMIT))))
  (global.set $movable (i32.sub (local.get $from) (i32.const 8)))
  (global.set $copy (local.get $top))
  (global.set $slide (i32.sub (local.get $top) (local.get $from)))
  (global.set $process (call $forward (local.get $process)))
  (if (local.get $full)
    (then
      (global.set $main (call $forward (global.get $main)))
      (global.set $here (call $forward (global.get $here)))
      (call $scan (i32.const OBJECTS) (i32.const OBJECTS_END))))
  (local.set $scanned (local.get $top))
  (loop $generation
    (if (i32.lt_u (local.get $scanned) (global.get $copy))
      (then
        (call $scan (local.get $scanned) (local.tee $scanned (global.get $copy)))
        (br $generation))))
  (if (i32.const EAGER)
    (then (memory.fill (local.get $from) (i32.const 0xef) (i32.sub (global.get $hp) (local.get $from)))))
  (local.set $size (i32.sub (local.get $scanned) (local.get $top)))
  (memory.copy (local.get $from) (local.get $top) (local.get $size))
  (global.set $hp (i32.add (local.get $from) (local.get $size)))
  (global.set $old (global.get $hp))
  (if (i32.const EAGER)
    (then
      (if (local.get $full) (then (global.set $next_full (i32.add (global.get $old) (i32.const 256)))))
      (drop (call $grow (i64.add (i64.extend_i32_u (global.get $hp)) (i64.const ROOM))))
      (return)))
  (if (local.get $full)
    (then (global.set $next_full (i32.add (i32.add (global.get $old) (local.get $size)) (global.get $nursery))))
    (else (call $size_nursery (local.get $size))))
  (global.set $next_young (i32.add (global.get $hp) (global.get $nursery)))
  (drop (call $grow (i64.add (i64.extend_i32_u (global.get $next_young)) (i64.const ROOM)))))

;; A small nursery stays in the cache, and a large one gives objects time to die. It is resized so that
;; between a 16th and a 64th survives.
(func $size_nursery (param $survivors i32)
  (if (i32.and (i32.gt_u (local.get $survivors) (i32.shr_u (global.get $nursery) (i32.const 4)))
               (i32.lt_u (global.get $nursery) (i32.const MOST_NURSERY)))
    (then (global.set $nursery (i32.shl (global.get $nursery) (i32.const 1)))))
  (if (i32.and (i32.lt_u (local.get $survivors) (i32.shr_u (global.get $nursery) (i32.const 6)))
               (i32.gt_u (global.get $nursery) (i32.const LEAST_NURSERY)))
    (then (global.set $nursery (i32.shr_u (global.get $nursery) (i32.const 1))))))

;; Touches the pages that the first steps will use, since the first use of one costs several steps.
(func $touch_nursery
  (local $at i32)
  (local.set $at (global.get $hp))
  (loop $page
    (i32.store (local.get $at) (i32.const 0))
    (br_if $page
      (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 4096)))
                (i32.add (global.get $next_young) (i32.const 8192))))))

;; Forwards every value between two addresses. Other headers look like integers, so only the
;; contents of names and big numbers have to be skipped.
(func $scan (param $at i32) (param $stop i32)
  (local $word i32)
  (block $done
    (loop $next
      (br_if $done (i32.ge_u (local.get $at) (local.get $stop)))
      (local.set $word (i32.load (local.get $at)))
      (if (i32.and (local.get $word) (i32.ge_u (local.get $word) (global.get $movable)))
        (then
          (if (i32.ge_u (local.get $word) (i32.const RAW_HEADERS))
            (then
              (local.set $at
                (i32.and (i32.add (i32.add (local.get $at) (i32.load offset=4 (local.get $at))) (i32.const 15))
                         (i32.const -8)))
              (br $next)))
          (i32.store (local.get $at) (call $forward (local.get $word)))))
      (local.set $at (i32.add (local.get $at) (i32.const 4)))
      (br $next))))

;; What a value is after this collection.
(func $forward (param $value i32) (result i32)
  (local $at i32) (local $first i32) (local $to i32) (local $size i32) (local $done i32)
  (if (i32.eqz (i32.and (local.get $value) (i32.ge_u (local.get $value) (global.get $movable))))
    (then (return (local.get $value))))
  (local.set $at (i32.add (i32.or (local.get $value) (i32.const 7)) (i32.const 1)))
  (local.set $first (i32.load (local.get $at)))
  (if (i32.eq (local.get $first) (i32.const MOVED))
    (then (return (i32.load offset=4 (local.get $at)))))
  (local.set $to (global.get $copy))
  (local.set $size (i32.const 8))
  (block $copied
    (if (i32.eq (i32.and (local.get $value) (i32.const 7)) (i32.const PAIR_TAG))
      (then (i64.store (local.get $to) (i64.load (local.get $at))) (br $copied)))
    (if (i32.ne (i32.and (local.get $value) (i32.const 7)) (i32.const BOXED_TAG))
      (then (i64.store (local.get $to) (i64.extend_i32_u (local.get $first))) (br $copied)))
    (local.set $size
      (if (result i32) (i32.and (local.get $first) (i32.const 1))
        (then (i32.and (i32.add (i32.load offset=4 (local.get $at)) (i32.const 15)) (i32.const -8)))
        (else
          (i32.add (i32.const 4)
            (i32.shl (select (i32.shr_u (local.get $first) (i32.const 8))
                             (i32.and (i32.shr_u (local.get $first) (i32.const 3)) (i32.const 0x1fff))
                             (i32.and (local.get $first) (i32.const 2)))
                     (i32.const 2))))))
    (loop $word
      (i64.store (i32.add (local.get $to) (local.get $done))
                 (i64.load (i32.add (local.get $at) (local.get $done))))
      (br_if $word
        (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 8))) (local.get $size))))
    ;; Allocation leaves padding as it was, and the scan must not take it for a value.
    (if (i32.and (local.get $size) (i32.const 4))
      (then (i32.store (i32.add (local.get $to) (local.get $size)) (i32.const 0))))
    (local.set $size (local.get $done)))
  (global.set $copy (i32.add (local.get $to) (local.get $size)))
  (local.set $value
    (i32.add (local.get $value) (i32.sub (i32.sub (local.get $to) (global.get $slide)) (local.get $at))))
  (i32.store (local.get $at) (i32.const MOVED))
  (i32.store offset=4 (local.get $at) (local.get $value))
  (local.get $value))
