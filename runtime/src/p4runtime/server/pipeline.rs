//! Pushing a program, and fetching it back.

use std::sync::Arc;

use super::Service;
use super::arbitration::RoleId;
use super::entity::{self, Entities};
use crate::Refusal;
use crate::device::{State, Store, compile, refusal, refuse};
use crate::p4runtime::Schema;
use crate::p4runtime::proto::v1::forwarding_pipeline_config::Cookie;
use crate::p4runtime::proto::v1::get_forwarding_pipeline_config_request::ResponseType;
use crate::p4runtime::proto::v1::set_forwarding_pipeline_config_request::Action;
use crate::p4runtime::proto::v1::{self, ForwardingPipelineConfig};

impl Service {
    pub(super) fn set_pipeline(
        &self,
        request: v1::SetForwardingPipelineConfigRequest,
    ) -> Result<v1::SetForwardingPipelineConfigResponse, Refusal> {
        let (action, role) = (request.action(), RoleId(request.role, request.role_id));
        self.check_device(request.device_id)?;
        self.hub().check_primary(&role, request.election_id)?;
        let prepared = match (action, request.config) {
            (Action::Unspecified, _) => refuse!(InvalidArgument, "the request names no action"),
            (Action::Commit, None) => None,
            (Action::Commit, Some(_)) => refuse!(
                InvalidArgument,
                "COMMIT runs the saved config, so it takes none"
            ),
            (_, None) => refuse!(InvalidArgument, "the request has no config"),
            (_, Some(config)) => Some(self.prepare(config)?),
        };

        // Other clients went on while the program compiled, and one may have taken over.
        let mut state = self.device.lock();
        self.hub().check_primary(&role, request.election_id)?;
        match (action, prepared) {
            (_, None) => self.device.commit(&state)?,
            (Action::VerifyAndCommit, Some(store)) => self.device.replace(&mut state, store),
            (Action::VerifyAndSave, store) => state.store = store,
            (Action::ReconcileAndCommit, Some(mut store)) => {
                self.carry_over(&mut state, &mut store)?;
                state.store = Some(store);
                self.device.commit(&state)?;
            }
            (Action::Verify | Action::Commit | Action::Unspecified, _) => {}
        }
        Ok(v1::SetForwardingPipelineConfigResponse {})
    }

    fn prepare(&self, config: ForwardingPipelineConfig) -> Result<Store, Refusal> {
        let (unit, program) = compile(&config.p4_device_config)?;
        let schema = match config.p4info {
            Some(p4info) => Schema::with_p4info(program, p4info)?,
            None => Schema::new(program),
        };
        let cookie = config.cookie.map(|cookie| cookie.cookie);
        self.device
            .prepare(unit, schema.into(), config.p4_device_config, cookie)
    }

    /// Gives each object of the new program the state of its namesake in the old. Both are tied to
    /// one P4Info, so the state is read from the one and written to the other like any client's.
    fn carry_over(&self, state: &mut State, new: &mut Store) -> Result<(), Refusal> {
        let Some(old) = &mut state.store else {
            return Ok(());
        };
        let from = Arc::new(Schema::new(old.program().clone()));
        let to = Arc::new(Schema::loosely(
            new.program().clone(),
            from.p4info().clone(),
        ));
        let asked = old
            .asked()
            .iter()
            .filter_map(|&table| to.table_by_id(from.table_id(table)));
        new.ask_on_miss(&asked.collect::<Vec<_>>())?;

        let cpu_port = self.device.switch().config().cpu_port;
        let saved = entity::save(
            Entities::new(from, old, &mut state.multicast, cpu_port),
            &to,
        )?;
        let restored = entity::restore_all(
            Entities::new(to, new, &mut state.multicast, cpu_port),
            saved,
        );
        restored.map_err(|cause| {
            refusal!(
                InvalidArgument,
                "the new program cannot keep the switch's state: {cause}"
            )
        })
    }

    pub(super) fn get_pipeline(
        &self,
        request: &v1::GetForwardingPipelineConfigRequest,
    ) -> Result<v1::GetForwardingPipelineConfigResponse, Refusal> {
        use ResponseType::{All, DeviceConfigAndCookie, P4infoAndCookie};
        self.check_device(request.device_id)?;
        let parts = request.response_type();
        let config = self
            .device
            .lock()
            .store
            .as_ref()
            .map(|Store { loaded, .. }| ForwardingPipelineConfig {
                p4info: matches!(parts, All | P4infoAndCookie)
                    .then(|| loaded.schema.p4info().clone()),
                p4_device_config: match parts {
                    All | DeviceConfigAndCookie => loaded.config.clone(),
                    _ => Vec::new(),
                },
                cookie: loaded.cookie.map(|cookie| Cookie { cookie }),
            });
        Ok(v1::GetForwardingPipelineConfigResponse { config })
    }
}
