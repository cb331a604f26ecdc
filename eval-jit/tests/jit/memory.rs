//! Memory is reclaimed: the heap, large containers, names and code.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use bisim_ir::{Options, Value};

use crate::support::{Replier, each_container, stateful, stateless};

thread_local! {
    /// What this thread has allocated and not freed.
    static HELD: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: `System` does the allocating, and the count needs no allocation.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        // SAFETY: the contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: the contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most that is held after any of `rounds`, beyond what was held before.
fn peak(rounds: i64, mut round: impl FnMut(i64)) -> isize {
    let before = HELD.get();
    let held = (0..rounds).map(|number| {
        round(number);
        HELD.get() - before
    });
    held.max().unwrap()
}

const FLAT: isize = 1 << 20;

#[test]
fn a_bounded_state_stays_flat_whatever_names_arrive() {
    let step = "(pair (map-put state (mod x 8) (pair header (fn () x))) unit)";
    let mut replier = Replier::new(&stateful("", "'(map)", step), Options::default());
    let held = peak(1_000_000, |n| {
        let header = format!("a new header {n}");
        replier.send(&header, &Value::int(n)).unwrap();
    });
    assert!(held < FLAT, "{held} bytes");
}

#[test]
fn large_containers_stay_flat() {
    let globals = "(let first (call repeat 20 (fn (n m) (map-put m n n)) '(map)))";
    for next in [
        "(map-remove (map-put state x (pair x x)) (sub x 30))",
        // A map of maps, and a map that holds an older version of itself.
        "(map-put state (mod x 20) (map-put first 0 (map-put first 0 x)))",
        "(let ((older (map-remove state 0))) (map-put older 0 older))",
    ] {
        for options in each_container(false) {
            let program = stateful(globals, "first", &format!("(pair {next} unit)"));
            let mut replier = Replier::new(&program, options);
            let held = peak(20_000, |n| _ = replier.ask(n).unwrap());
            assert!(held < FLAT, "{held} bytes for {next} with {options:?}");
        }
    }
}

#[test]
fn long_keys_count_towards_a_major_collection() {
    // Each set is built over many steps, rests until it is old, and is then dropped.
    let globals = format!("(let long \"{}\")", "x".repeat(10_000));
    let step = "(let ((phase (mod x 100)) (waste (call repeat 1000 (fn (n v) (pair n v)) unit)))
                  (pair (if (eq phase 0) '(set) (if (lt phase 50) (set-add state (pair x long))
                          (if (lt phase 80) (set-add state x) state)))
                        unit))";
    let mut replier = Replier::new(&stateful(&globals, "'(set)", step), Options::default());
    let held = peak(3_000, |n| _ = replier.ask(n).unwrap());
    assert!(held < 2 * FLAT, "{held} bytes");
}

#[test]
fn a_large_step_gives_its_memory_back() {
    let step = "(is-pair (call repeat x (fn (n v) (pair n v)) unit))";
    let mut replier = Replier::new(&stateless("", step), Options::default());
    let held = peak(3, |_| _ = replier.ask(1_000_000).unwrap());
    assert!(held < 2 * FLAT, "{held} bytes");
}

#[test]
#[cfg(target_os = "linux")]
fn dropping_a_program_frees_its_code() {
    let executable_mappings = || {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        maps.matches("r-xp").count()
    };
    let program = stateless("", "(set-add '(set 1 2 3 4 5 6 7 8 9) \"a long name\")");
    let before = executable_mappings();
    let held = peak(1000, |n| {
        Replier::new(&program, Options::default()).ask(n).unwrap();
    });
    assert!(held < 10_000, "{held} bytes");
    assert!(executable_mappings() < before + 200);
}
