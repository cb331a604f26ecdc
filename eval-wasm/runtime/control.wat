;; Faults, the work and depth counters, and the trampoline.

;; Why the next trap happens: an outcome, or the token that explains a fault. The commonest checks
;; trap without setting it.
(global $reason (mut i32) (i32.const WRONG_KIND))

;; The work that is left. Whoever makes it negative traps.
(global $work (mut i64) (i64.const 0))

;; A tail call is a plain call while more stack than this is left.
(global $tail_floor (mut i32) (i32.const 0))

;; The table entry that makes the call whose words wait at PENDING.
(global $resume (mut i32) (i32.const 0))

(func $stop (param $reason i32)
  (global.set $reason (local.get $reason))
  (unreachable))

(func $charge (param $work i64)
  (global.set $work (i64.sub (global.get $work) (local.get $work)))
  (if (i64.lt_s (global.get $work) (i64.const 0)) (then (unreachable))))

;; Functions pass down a depth: the calls that are left in its high half, and the stack that is left,
;; in units of 256 bytes, in its low half. `$stack` is in KiB.
(func $begin (param $calls i32) (param $stack i32) (result i64)
  (local.set $stack
    (select (local.get $stack) (i32.const MAX_STACK) (i32.lt_u (local.get $stack) (i32.const MAX_STACK))))
  (local.set $stack (i32.shl (i32.sub (local.get $stack) (i32.const STACK_MARGIN)) (i32.const 2)))
  (if (i32.lt_s (local.get $stack) (i32.const 0))
    (then (call $stop (i32.const MORE_STACK)) (unreachable)))
  (global.set $tail_floor
    (select (i32.sub (local.get $stack) (i32.const 1024))
            (i32.sub (local.get $stack) (i32.shr_u (local.get $stack) (i32.const 2)))
            (i32.gt_u (local.get $stack) (i32.const 4096))))
  (i64.or (i64.shl (i64.extend_i32_u (local.get $calls)) (i64.const 32))
          (i64.extend_i32_u (local.get $stack))))

(func $too_deep (param $depth i64)
  (call $stop (select (i32.const MORE_STACK) (i32.const DEPTH_LIMIT)
                      (i32.lt_s (i32.wrap_i64 (local.get $depth)) (i32.const 0)))))

;; Makes pending calls until one gives a value.
(func $settle (param $result i32) (param $depth i64) (result i32)
  (loop $bounce
    (if (i32.eq (local.get $result) (i32.const BOUNCE))
      (then
        (local.set $result
          (call_indirect (param i64) (result i32) (local.get $depth) (global.get $resume)))
        (br $bounce))))
  (local.get $result))

;; Calls a function on a list of arguments. `$resume` is the table entry for that many, as an integer.
(func $apply (param $depth i64) (param $resume i32) (param $function i32) (param $arguments i32)
  (result i32)
  (local $at i32)
  (if (i32.or (i32.ne (call $kind (local.get $function)) (i32.const CLOSURE))
              (i32.eq (local.get $resume) (i32.const UNIT)))
    (then (unreachable)))
  (i32.store offset=PENDING (i32.const 0)
    (i32.shr_u (i32.load offset=CODE (local.get $function)) (i32.const 1)))
  (i32.store offset=PENDING (i32.const 4) (local.get $function))
  (local.set $at (i32.const 8))
  (loop $argument
    (i32.store offset=PENDING (local.get $at) (i32.load offset=FST (local.get $arguments)))
    (local.set $at (i32.add (local.get $at) (i32.const 4)))
    (br_if $argument
      (i32.ne (local.tee $arguments (i32.load offset=SND (local.get $arguments))) (i32.const UNIT))))
  (global.set $resume (i32.shr_u (local.get $resume) (i32.const 1)))
  (call $settle (i32.const BOUNCE) (local.get $depth)))
