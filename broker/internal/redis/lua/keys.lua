-- Names of keys, and a connection's fixed fields, for both scripts.
-- Needs: nothing
-- Gives: key, spent, load_connection

-- Hub names hold no colon, and the name comes last, so no text of a user's can reach another key.
function key(kind, hub, name)
  if name then
    return base .. kind .. ':' .. hub .. ':' .. name
  end
  return base .. kind .. ':' .. hub
end

-- What has been spent of the batch's or the query's budget.
spent = 0

-- Reads a connection's fixed fields, or returns nil. An owner of '' means that it waits to be resumed.
-- For a join, it also reads any subscription to the topic, and how many it has and may have.
function load_connection(hub, id, topic)
  local name = key('connection', hub, id)
  local fields = topic and call('HMGET', name, 'term', 'owner', 'flags', 'user', 'protocol', 't:' .. topic, 'topics', 'max_topics')
    or call('HMGET', name, 'term', 'owner', 'flags', 'user', 'protocol')
  if not fields[1] then
    return nil
  end
  return {
    key = name, hub = hub, id = id, term = tonumber(fields[1]), owner = fields[2],
    flags = tonumber(fields[3]), user = fields[4], protocol = fields[5],
    subscription = fields[6], joined = fields[7], max_topics = fields[8],
  }
end
