//! The tests that go through the public interface and the binary. They are one program, which links once.

mod answers;
mod blocks;
mod cases;
mod clocks;
#[cfg(feature = "cluster")]
mod cluster;
mod command_line;
mod confidence;
mod convex;
mod daily_run;
mod data;
mod docs;
mod errors;
mod estimate;
mod exchange;
mod expected;
mod first_release;
mod graphs;
mod integers;
mod language;
mod layers;
mod memory;
mod policy_file;
mod policy_use;
mod rewrites;
mod rivers;
mod running;
mod scales;
mod second_release;
mod shorthands;
mod smps;
mod spoiled;
mod support;
mod systems;
mod tables;
mod workbooks;
