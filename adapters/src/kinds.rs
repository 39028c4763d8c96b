//! The list of link kinds and trace formats. A new technology adds its entries here.

use crate::{Format, LinkKind, analog, dmr, tetra};

/// Every value of a link's `kind`.
pub const LINK_KINDS: &[LinkKind] = &[
    dmr::homebrew::KIND,
    dmr::ipsc::HYTERA_KIND,
    dmr::ipsc::MOTOTRBO_KIND,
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
    tetra::FORMAT,
    analog::mdc::FORMAT,
    analog::kenwood::FORMAT,
];
