//! Arithmetic: small integers inline, and everything else, wrong kinds too, in the runtime.

use bisim_ir::Prim;

use super::body::{Body, Operand, RARELY};

impl Body<'_, '_> {
    pub fn arithmetic(&mut self, prim: Prim, a: Operand, b: Operand) {
        let (inline, helper) = match prim {
            Prim::Add => (self.wide("add", a, b), "int_add"),
            Prim::Sub => (self.wide("sub", a, b), "int_sub"),
            Prim::Mul => (self.wide("mul", a, b), "int_mul"),
            Prim::Div => (self.unsigned("div_u i32.const 1 i32.shl", a, b), "int_div"),
            _ => (self.unsigned("rem_u", a, b), "int_mod"),
        };
        emit!(self, "{RARELY} if (result i32) {a} {b}");
        self.helper(helper);
        emit!(self, "else {inline} end");
    }

    /// Works in 64 bits, pushes whether the runtime is needed, and gives the code for when it is not.
    fn wide(&mut self, operation: &str, a: Operand, b: Operand) -> String {
        // Both factors are doubled, and the product should be only once.
        let halve = if operation == "mul" {
            "i32.const 1 i32.shr_s"
        } else {
            ""
        };
        emit!(
            self,
            "{a} i64.extend_i32_s {b} {halve} i64.extend_i32_s i64.{operation}"
        );
        emit!(
            self,
            "local.tee $wide local.get $wide i64.extend32_s i64.ne"
        );
        self.push_either_is_object(a, b);
        emit!(self, "i32.or");
        "local.get $wide i32.wrap_i64".to_owned()
    }

    /// The same for division, which is inline for a small dividend from 0 and a small divisor from 1.
    fn unsigned(&mut self, operation: &str, a: Operand, b: Operand) -> String {
        emit!(
            self,
            "{a} {b} i32.or {b} i32.const 2 i32.sub i32.or i32.const 0x80000001 i32.and"
        );
        format!("{a} {b} i32.{operation}")
    }

    pub fn compare_integers(&mut self, comparison: &str, a: Operand, b: Operand) {
        self.push_either_is_object(a, b);
        self.compare_or_call(comparison, "int_compare", a, b);
    }

    /// Compares the two words, or, if the top of the stack is not 0, the helper's answer with 0.
    /// Both ways end in the one comparison, which an engine can then fuse with a branch.
    pub fn compare_or_call(
        &mut self,
        comparison: &str,
        helper: &'static str,
        a: Operand,
        b: Operand,
    ) {
        emit!(
            self,
            "{a} local.set $x {b} local.set $y {RARELY} if {a} {b}"
        );
        self.helper(helper);
        emit!(self, "local.set $x i32.const 0 local.set $y end");
        emit!(self, "local.get $x local.get $y i32.{comparison}");
    }

    fn push_either_is_object(&mut self, a: Operand, b: Operand) {
        match (a, b) {
            (Operand::Const(small), other) | (other, Operand::Const(small))
                if small.is_multiple_of(2) =>
            {
                emit!(self, "{other} i32.const 1 i32.and");
            }
            _ => emit!(self, "{a} {b} i32.or i32.const 1 i32.and"),
        }
    }
}
