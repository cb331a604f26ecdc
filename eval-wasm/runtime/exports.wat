;; What an embedder calls. Each operation returns, or traps and changes nothing; `recover` then says why.

;; The roots: the class of `main`, its process (FALSE once halted) and its location.
(global $main (mut i32) (i32.const UNIT))
(global $process (mut i32) (i32.const FALSE))
(global $here (mut i32) (i32.const UNIT))

;; The event of this step, and the outputs of the process that was stepped last.
(global $sender (mut i32) (i32.const UNIT))
(global $header (mut i32) (i32.const UNIT))
(global $body (mut i32) (i32.const UNIT))
(global $outputs (mut i32) (i32.const UNIT))

;; Room for an input that does not fit the inbox. It lasts for one attempt at one operation.
(func $reserve (export "reserve") (param $length i32) (result i32)
  (if (i32.or (i32.gt_u (local.get $length) (i32.const MAX_HEAP))
              (i32.eqz (call $grow (i64.add (i64.extend_i32_u (global.get $hp))
                                            (i64.add (i64.extend_i32_u (local.get $length))
                                                     (i64.const ROOM))))))
    (then (return (i32.const 0))))
  (call $allocate (local.get $length)))

(func $start (export "start") (param $at i32) (param $location i32) (param $stack i32)
  (local $depth i64)
  (local.set $depth (call $begin_between_steps (local.get $stack)))
  (global.set $here (call $name (i32.const LOC_HEADER) (local.get $at) (local.get $location)))
  (call $link (local.get $depth))
  (call $commit_first
    (call $settle (call $start-process (local.get $depth) (global.get $main)) (local.get $depth))))

(func $restore (export "restore") (param $at i32) (param $location i32) (param $stack i32)
  (local $depth i64)
  (local.set $depth (call $begin_between_steps (local.get $stack)))
  (global.set $here (call $name (i32.const LOC_HEADER) (local.get $at) (local.get $location)))
  (call $link (local.get $depth))
  (call $commit_first
    (call $settle
      (call $load-process (local.get $depth) (global.get $main)
                          (call $decode (i32.add (local.get $at) (local.get $location))))
      (local.get $depth))))

(func $step (export "step")
  (param $at i32) (param $sender i32) (param $header i32) (param $body i32) (param $stack i32)
  (local $depth i64) (local $process i32) (local $top i32)
  (i32.store offset=RESULT_LENGTH (i32.const 0) (i32.const 0))
  (if (i32.eq (global.get $process) (i32.const FALSE))
    (then (global.set $hp (global.get $mark)) (return)))
  ;; Decoding is charged here, at about one unit for a node.
  (global.set $work
    (i64.sub (i64.const STEP_WORK) (i64.extend_i32_u (i32.shr_u (local.get $body) (i32.const 2)))))
  (global.set $memory_limit (i32.const STEP_MEMORY))
  (local.set $depth (call $begin (i32.const STEP_DEPTH) (local.get $stack)))
  (if (i32.const USES_SENDER)
    (then (global.set $sender (call $name (i32.const LOC_HEADER) (local.get $at) (local.get $sender)))))
  (local.set $at (i32.add (local.get $at) (local.get $sender)))
  (global.set $header (call $name (i32.const TOK_HEADER) (local.get $at) (local.get $header)))
  (global.set $body (call $decode (i32.add (local.get $at) (local.get $header))))
  (local.set $process
    (if (result i32) (i32.const IS_MACHINE)
      (then (call $step-machine (local.get $depth) (global.get $main) (global.get $process)))
      (else (call $step-process (local.get $depth) (global.get $main) (global.get $process)))))
  (if (i32.eq (local.get $process) (i32.const BOUNCE))
    (then (local.set $process (call $settle (local.get $process) (local.get $depth)))))
  (local.set $top (global.get $hp))
  (if (i32.ne (global.get $outputs) (i32.const UNIT))
    (then (local.set $top (call $encode_messages (global.get $outputs)))))
  (if (i32.gt_u (i32.sub (local.get $top) (global.get $mark)) (i32.const STEP_MEMORY))
    (then (call $stop (i32.const MEMORY_LIMIT)) (unreachable)))
  (if (i32.ge_u (global.get $hp) (global.get $next_young))
    (then (call $collect (local.get $process) (local.get $top)))
    (else (global.set $process (local.get $process))))
  (global.set $mark (global.get $hp))
  (i32.store offset=HALTED (i32.const 0) (i32.eq (local.get $process) (i32.const FALSE))))

(func $snapshot (export "snapshot") (param $stack i32)
  (local $value i32)
  (local.set $value
    (call $save-process (call $begin_between_steps (local.get $stack))
                        (global.get $main) (global.get $process)))
  (drop (call $close_result (call $encode (local.get $value) (call $open_result))))
  (global.set $hp (global.get $mark)))

;; Undoes the operation that trapped, and gives its outcome. A fault's reason is the result.
(func $recover (export "recover") (result i32)
  (local $reason i32) (local $used i32) (local $out_of_room i32)
  (local.set $reason (global.get $reason))
  (local.set $used (i32.sub (i32.sub (global.get $hp) (global.get $mark)) (global.get $gap)))
  (local.set $out_of_room (i32.ge_u (global.get $hp) (global.get $end)))
  (global.set $hp (global.get $mark))
  (global.set $gap (i32.const 0))
  (global.set $reason (i32.const WRONG_KIND))
  (if (i32.gt_u (local.get $used) (global.get $memory_limit))
    (then (return (i32.const MEMORY_LIMIT))))
  (if (local.get $out_of_room)
    (then (return (select (i32.const AGAIN) (i32.const MEMORY_LIMIT) (call $make_more_room)))))
  (if (i64.lt_s (global.get $work) (i64.const 0))
    (then (return (i32.const WORK_LIMIT))))
  (if (i32.lt_u (local.get $reason) (i32.const FAULT))
    (then (return (local.get $reason))))
  (i32.store offset=RESULT_AT (i32.const 0) (i32.add (local.get $reason) (i32.const BYTES)))
  (i32.store offset=RESULT_LENGTH (i32.const 0) (i32.load offset=LENGTH (local.get $reason)))
  (i32.const FAULT))

(func $begin_between_steps (param $stack i32) (result i64)
  (global.set $work (i64.const OTHER_WORK))
  (global.set $memory_limit (i32.const OTHER_MEMORY))
  (call $begin (i32.const OTHER_DEPTH) (local.get $stack)))

;; Makes the first process, and the globals, old.
(func $commit_first (param $process i32)
  (call $collect (local.get $process) (global.get $hp))
  (call $touch_nursery)
  (global.set $mark (global.get $hp))
  (i32.store offset=HALTED (i32.const 0) (i32.eq (local.get $process) (i32.const FALSE))))
