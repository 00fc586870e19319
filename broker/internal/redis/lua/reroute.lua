-- Changes routes.
-- Needs: key, node_of, change_list, routes
-- Gives: reroute, reroute_all

-- Returns how many of the audience the connection's node now has, if it has a node.
function reroute(conn, audience, change)
  if conn.owner == '' then
    return
  end
  local name, owner = key('route', conn.hub, audience), node_of(conn.owner)
  local count = call('HINCRBY', name, owner, change)
  if count <= 0 then
    call('HDEL', name, owner)
  end
  if count <= 0 or (count == 1 and change > 0) then
    change_list('HDEL', base .. 'receivers', conn.hub .. ':' .. audience)
    routes[name] = nil
  end
  return count
end

-- Adds or removes all routes of a connection whose details are loaded. Returns, by topic, what reroute did.
function reroute_all(conn, change)
  local counts = {}
  if band(conn.flags, DIRECT) ~= 0 then
    reroute(conn, 'h', change)
  end
  if conn.user ~= '' then
    reroute(conn, 'u' .. conn.user, change)
  end
  for _, topic in ipairs(conn.topics) do
    counts[topic] = reroute(conn, 't' .. topic, change)
  end
  for _, user in ipairs(conn.watched) do
    reroute(conn, 'w' .. user, change)
  end
  return counts
end
