-- Tells the usual batch from one that needs epoch.lua: nothing has changed since its node was last answered.
-- Needs: server_info, server_field, batch, state, now, last
-- Gives: replication, vetting_due, settled

local VET_INTERVAL = 1000

replication = server_info('replication')
vetting_due = math.abs(now - state.vetted) >= VET_INTERVAL
settled = not vetting_due and server_field(replication, 'master_replid') == state.replication
  and batch.epoch == state.epoch and batch.seen_epoch == state.epoch
  and batch.seen_position <= state.position and batch.last_change <= last.change
