//! The warning texts of TS 24.379 4.4.

use std::fmt;

/// Displayed as it stands between the quotes of a Warning header, its number first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Warning {
    /// With the reason, which follows the words "due to".
    FunctionNotAllowed(&'static str),

    GroupDocumentMissing,
    GroupDisabled,
    NotMember,
    GroupIsPrearranged,
    GroupIsChat,
    NotAffiliated,
    TooManyParticipants,
    CannotDecrypt,
    UserUnknown,
    InfoPending,
    InvalidCombination,
    GroupUnknown,
    CallOnPreconfiguredGroup,
    AlertOnPreconfiguredGroup,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::FunctionNotAllowed(reason) => {
                return write!(f, "100 function not allowed due to {reason}");
            }

            Self::GroupDocumentMissing => "113 group document does not exist",
            Self::GroupDisabled => "115 group is disabled",
            Self::NotMember => "116 user is not part of the MCPTT group",
            Self::GroupIsPrearranged => {
                "117 the group identity indicated in the request is a prearranged group"
            }
            Self::GroupIsChat => "118 the group identity indicated in the request is a chat group",
            Self::NotAffiliated => "120 user is not affiliated to this group",
            Self::TooManyParticipants => "122 too many participants",
            Self::CannotDecrypt => "140 unable to decrypt XML content",
            Self::UserUnknown => "141 user unknown to the participating function",
            Self::InfoPending => "149 SIP INFO request pending",
            Self::InvalidCombination => "150 invalid combinations of data received in MIME body",
            Self::GroupUnknown => "163 the group identity indicated in the request does not exist",
            Self::CallOnPreconfiguredGroup => "167 call is not allowed on the preconfigured group",
            Self::AlertOnPreconfiguredGroup => {
                "168 alert is not allowed on the preconfigured group"
            }
        })
    }
}
