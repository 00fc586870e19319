-- Where each hub's records are in the log.
--
-- An entry of the log holds records of one hub. A segment is a run of one hub's entries with no other between
-- them, and is encoded as its size in bytes followed by the entries' ids, all as doubles. The newest segment is
-- open, and is kept in the state. The others are in their hub's 'segments', behind the bytes that the hub had
-- written before them. So a partition with one busy hub pays almost nothing for this.
--
-- Needs: nothing
-- Gives: segment_ids, read_log_bounds, find_snapshots

-- Returns a segment's first id and its last.
function segment_ids(segment)
  return (struct.unpack('>d', segment, 9)), (struct.unpack('>d', segment, #segment - 7))
end

-- Returns the position through which the whole log is gone, and the highest through which any one hub's
-- records were cut. 'trimmed' covers both, for nodes of level 0, which know only that field and may raise it.
function read_log_bounds()
  local stored = call('HMGET', KEYS[1], 'trimmed', 'gone', 'cut')
  local trimmed, cut = tonumber(stored[1]) or 0, tonumber(stored[3]) or 0
  if trimmed > cut then
    return trimmed, 0
  end
  return tonumber(stored[2]) or trimmed, cut
end

-- Returns the key of a node's latest batch with snapshots, and the batch's last position if there is one.
function find_snapshots(node_id)
  local name = base .. 'snapshots:' .. node_id
  local position = call('GETRANGE', name, 0, 7)
  return name, position ~= '' and struct.unpack('>d', position)
end
