//! The list of link kinds and trace formats. A new technology adds its entries here.

use crate::{Format, LinkKind, analog, dmr, mmdvm, p25, tetra};

/// Every value of a link's `kind`.
pub const LINK_KINDS: &[LinkKind] = &[
    dmr::homebrew::KIND,
    dmr::ipsc::HYTERA_KIND,
    dmr::ipsc::MOTOTRBO_KIND,
    mmdvm::KIND,
    p25::v24::KIND,
    tetra::KIND,
    analog::mdc::KIND,
    analog::kenwood::KIND,
];

/// Every value of `iwf decode --format`.
pub const FORMATS: &[Format] = &[
    dmr::homebrew::FORMAT,
    dmr::BURST_FORMAT,
    dmr::ipsc::HYTERA_FORMAT,
    dmr::ipsc::MOTOTRBO_FORMAT,
    mmdvm::FORMAT,
    p25::AIR_FORMAT,
    p25::v24::FORMAT,
    tetra::FORMAT,
    analog::mdc::FORMAT,
    analog::kenwood::FORMAT,
];
