//! Pipewright as a library: a P4 compiler, a software switch and a controller.

pub use pipewright_lang as lang;
pub use pipewright_runtime as runtime;
pub use pipewright_switch as switch;
