-- Keeps snapshots out of the log. Where a record's data has one, its entry's without_snapshot has what the log gets
-- instead, under the same index.
-- Needs: spent, node, state, outcome, find_snapshots, entries, record
-- Gives: record_with_snapshot, set_snapshots_aside, forget_snapshots

function record_with_snapshot(receivers, kind, hub, name, id, data, snapshot)
  record(receivers, kind, hub, name, id, data .. snapshot)
  local entry = entries[#entries]
  entry.without_snapshot = entry.without_snapshot or {}
  entry.without_snapshot[#entry], outcome.snapshots = data, true
  spent = spent + #snapshot / 1024
end

-- The node may miss its parcel, so it gets a copy of the whole batch. It needs only the latest.
function set_snapshots_aside()
  local copy = { struct.pack('>d', state.position) }
  for i, each in ipairs(entries) do
    copy[i + 1] = table.concat(each)
    for index, data in pairs(each.without_snapshot or {}) do
      each[index - 1], each[index] = each[index - 1]:sub(1, -5) .. struct.pack('>I4', #data), data
    end
  end
  call('SET', base .. 'snapshots:' .. node, table.concat(copy), 'PX', RETENTION + NODE_TIMEOUT)
end

function forget_snapshots(through)
  local name, position = find_snapshots(node)
  if position and position <= through then
    call('UNLINK', name)
  end
end
