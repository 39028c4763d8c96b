//! A fuzzer's way past the codes and checksums, to the parsers.

use super::{Rules, link_control, signalling};
use crate::Direction;

pub fn read(direction: Direction, block: [u8; 12]) {
    signalling::read(&block, &Rules::new(direction));
    link_control::read(&std::array::from_fn(|at| block.get(at).map_or(0, |byte| byte & 0x3F)));
}
