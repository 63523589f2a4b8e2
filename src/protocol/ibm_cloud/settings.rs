//! The CRD fields of protocol `IBMCloud`: a broker's `spec.ibmCloud`, and an instance's.

use crate::util::crd::api_structs;

api_structs! {
    /// The settings of an IBMCloud broker.
    pub struct IbmCloud {
        /// The IBM Cloud account that instances belong to.
        #[serde(rename = "accountID")]
        #[schemars(length(min = 1, max = 128), pattern("^[-_.A-Za-z0-9]+$"))]
        pub account_id: String,
        /// The location in each CRN and in the X-Bluemix-Region header. Default: global.
        #[schemars(length(min = 1, max = 64), pattern("^[-_.A-Za-z0-9]+$"))]
        pub location: Option<String>,
        /// The CRN of the resource group.
        #[serde(rename = "resourceGroupCRN")]
        #[schemars(length(max = 1024), pattern("^crn:"))]
        pub resource_group_crn: String,
        /// The CRN of the deployment that instances are created in.
        #[serde(rename = "targetCRN")]
        #[schemars(length(max = 1024), pattern("^crn:"))]
        pub target_crn: String,
        /// The IAM ID sent as the originating identity, and as the initiator of a suspension.
        #[serde(rename = "iamID")]
        #[schemars(length(min = 1, max = 256))]
        pub iam_id: String,
    }

    /// The settings of an instance at an IBMCloud broker.
    pub struct IbmCloudInstance {
        /// The reason code sent with the next change of state. Default: IBMCLOUD_ADMIN_REQUEST.
        #[schemars(length(max = 128), pattern("^[A-Z_]+$"))]
        pub reason_code: Option<String>,
    }
}
