//! The rate 3/4 trellis code, which carries eighteen bytes in a data burst (B.2.4).

use crate::fec::trellis::Trellis;

pub(crate) const CODE: Trellis<8, 18> = Trellis([
    0x2DE1_78B4,
    0xE178_B42D,
    0xA569_F03C,
    0x69F0_3CA5,
    0xF03C_A569,
    0x3CA5_69F0,
    0x78B4_2DE1,
    0xB42D_E178,
]);
