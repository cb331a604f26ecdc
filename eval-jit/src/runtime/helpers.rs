//! The functions that generated code calls. Each takes the runtime and words, and gives a word or
//! [`Word::FAILED`]. None unwinds.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice;

use super::Container::{Bag, Map, Set};
use super::integer::Arithmetic;
use super::word::{CLOSURE_HEADER, Word, stamp, tag};
use super::{Fault, Outcome, Runtime};

/// A function of the runtime, as the compiler sees it.
#[derive(Clone, Copy)]
pub struct Helper {
    /// Its symbol.
    pub name: &'static str,
    /// Its code, which follows the C convention.
    pub address: *const u8,
    /// How many words it takes.
    pub operands: usize,
}

#[inline(always)]
fn guarded(runtime: &mut Runtime, body: impl FnOnce(&mut Runtime) -> Outcome) -> Word {
    let outcome = catch_unwind(AssertUnwindSafe(|| body(runtime)));
    let outcome = outcome.unwrap_or(Err(Fault::Panic.into()));
    outcome.unwrap_or_else(|abort| {
        runtime.abort = abort;
        Word::FAILED
    })
}

/// A helper may start with a `shortcut`, which gives the result or else does nothing, and cannot panic.
/// Kept apart from the general case, it has no registers to save.
macro_rules! helpers {
    ($(
        $(#[$doc:meta])*
        $constant:ident = $name:ident($runtime:ident $(, $operand:ident)*) $(shortcut ($shortcut:expr))? $body:block
    )*) => {$(
        $(#[$doc])*
        pub const $constant: Helper = Helper {
            name: stringify!($name),
            address: $name as *const u8,
            operands: [$(stringify!($operand)),*].len(),
        };

        extern "C" fn $name($runtime: &mut Runtime $(, $operand: Word)*) -> Word {
            #[inline(never)]
            extern "C" fn general(runtime: &mut Runtime $(, $operand: Word)*) -> Word {
                guarded(runtime, |$runtime| $body)
            }
            $(if let Some(result) = $shortcut {
                return result;
            })?
            general($runtime $(, $operand)*)
        }
    )*};
}

helpers! {
    /// Settles the budgets, and makes room for an even number of bytes and the slack.
    POLL = poll(rt, bytes) { rt.poll(bytes.bits() as usize).map(|()| Word::UNIT) }
    /// Checks the depth, from a frame pointer.
    DEEPEN = deepen(rt, frame) {
        // SAFETY: only the stub of this helper calls it, with its own frame pointer.
        unsafe { rt.deepen(frame.bits() as usize) }.map(|()| Word::UNIT)
    }
    /// A closure that captures what another does, with other code and another number of parameters.
    SIBLING = sibling(rt, closure, code, arity) {
        // SAFETY: generated code passes a closure of a `rec`, and the code and the arity of a function of
        // the same `rec`. Those all capture the same variables.
        unsafe {
            let words = CLOSURE_HEADER + (closure.field(1).bits() >> 1) as usize;
            rt.charge(words)?;
            let original = slice::from_raw_parts(closure.address() as *const Word, words);
            let copy = rt.object(stamp(tag::CLOSURE, (arity.bits() >> 1) as u8), original)?;
            (copy.address() as *mut Word).write(code);
            Ok(copy)
        }
    }

    ADD = add(rt, a, b) { rt.arithmetic(Arithmetic::Add, a, b) }
    SUB = sub(rt, a, b) { rt.arithmetic(Arithmetic::Sub, a, b) }
    MUL = mul(rt, a, b) { rt.arithmetic(Arithmetic::Mul, a, b) }
    DIV = div(rt, a, b) { rt.arithmetic(Arithmetic::Div, a, b) }
    MOD = modulo(rt, a, b) { rt.arithmetic(Arithmetic::Mod, a, b) }
    LT = lt(rt, a, b) { Ok(Word::bool(rt.order_integers(a, b)?.is_lt())) }
    LE = le(rt, a, b) { Ok(Word::bool(rt.order_integers(a, b)?.is_le())) }

    /// Equality of what is promised to be data.
    EQUAL = equal(rt, a, b) { rt.equal(a, b).map(Word::bool) }
    /// Equality of what must be data.
    EQUAL_DATA = equal_data(rt, a, b) {
        rt.require_data(a)?;
        rt.require_data(b)?;
        rt.equal(a, b).map(Word::bool)
    }
    IS_DATA = is_data(rt, value) { rt.is_data(value).map(Word::bool) }
    REQUIRE_DATA = require_data(rt, value) { rt.require_data(value) }

    WORDS = words(rt, token) { rt.words(token) }
    UNWORDS = unwords(rt, list) { rt.unwords(list) }

    BAG_ADD = bag_add(rt, bag, element) shortcut (rt.add_plain(Bag, bag, element, element)) {
        rt.add_item(Bag, bag, element)
    }
    BAG_REMOVE = bag_remove(rt, bag, element) { rt.remove_key(Bag, bag, element) }
    BAG_COUNT = bag_count(rt, bag, element) {
        let found = rt.find_key(Bag, bag, element)?;
        Ok(Word::count(found.map_or(0, |(_, repeats)| repeats)))
    }
    BAG_SIZE = bag_size(rt, bag) { rt.size_of(Bag, bag) }
    BAG_LIST = bag_list(rt, bag) { rt.list_of(Bag, bag) }
    BAG_APPEND = bag_append(rt, left, right) { rt.bag_append(left, right) }
    BAG_OF_LIST = bag_of_list(rt, list) { rt.bag_of_list(list) }

    SET_ADD = set_add(rt, set, element) shortcut (rt.add_plain(Set, set, element, element)) {
        rt.add_item(Set, set, element)
    }
    SET_REMOVE = set_remove(rt, set, element) shortcut (rt.remove_plain(Set, set, element)) {
        rt.remove_key(Set, set, element)
    }
    SET_HAS = set_has(rt, set, element)
        shortcut (rt.find_plain(Set, set, element).map(|item| Word::bool(item.is_some())))
    {
        Ok(Word::bool(rt.find_key(Set, set, element)?.is_some()))
    }
    SET_SIZE = set_size(rt, set) { rt.size_of(Set, set) }
    SET_LIST = set_list(rt, set) { rt.list_of(Set, set) }

    MAP_PUT = map_put(rt, map, key, value) shortcut (rt.add_plain(Map, map, key, value)) {
        let item = rt.pair(key, value)?;
        rt.add_item(Map, map, item)
    }
    MAP_REMOVE = map_remove(rt, map, key) shortcut (rt.remove_plain(Map, map, key)) {
        rt.remove_key(Map, map, key)
    }
    MAP_GET = map_get(rt, map, key) shortcut (rt.get_plain(map, key)) {
        let item = rt.find_key(Map, map, key)?.and_then(|(item, _)| item.as_pair());
        rt.option(item.map(|(_, value)| value))
    }
    MAP_SIZE = map_size(rt, map) { rt.size_of(Map, map) }
    MAP_LIST = map_list(rt, map) { rt.list_of(Map, map) }
}
