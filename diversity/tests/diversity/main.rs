mod fuzz;
mod panel;
mod replay;
mod support;
mod variants;
