-- Which nodes an audience's records go to. Its route has a count of its connections on each.
--
-- A route takes a call of its own to read. So 'receivers' has a copy of the nodes of each route that was published
-- to, where one call finds many. Whoever adds a node to a route, or removes one, deletes the copy.
--
-- Needs: pack, split, key, state, node_of, write_list
-- Gives: routes, owner_of, route, find_receivers

-- By key, those that the batch has read.
routes = {}

if state.unsegmented then -- A node of level 0 has been at work, and knows nothing of the copies.
  call('UNLINK', base .. 'receivers')
end

function owner_of(conn)
  return { node_of(conn.owner) }
end

function route(hub, audience)
  local name = key('route', hub, audience)
  local nodes = routes[name]
  if not nodes then
    nodes = call('HKEYS', name)
    routes[name] = nodes
  end
  return nodes
end

-- Redis searches a small hash from end to end, which takes longer than reading a route. One that has ever had a
-- value of over 64 bytes is a real table.
local function store_copies(name, copies)
  if call('EXISTS', name) == 0 then
    call('HSET', name, copies[1], string.rep(' ', 65))
  end
  call('HSET', name, unpack(copies))
end

-- Returns the route of each of a hub's audiences.
function find_receivers(hub, audiences, count)
  local name, prefix, fields = base .. 'receivers', hub .. ':', { unpack(audiences, 1, count) }
  for i = 1, count do
    fields[i] = prefix .. fields[i]
  end
  if write_list then -- A script that changes no routes lacks it.
    write_list(name)
  end
  local found, lists, copies = call('HMGET', name, unpack(fields)), {}, {}
  for i = 1, count do
    local copy = found[i]
    if copy then
      lists[copy] = lists[copy] or split(copy)
      found[i] = lists[copy]
    else
      found[i] = route(hub, audiences[i])
      if found[i][1] then
        copies[#copies + 1], copies[#copies + 2] = fields[i], pack(found[i])
      end
    end
  end
  if copies[1] then
    store_copies(name, copies)
  end
  return found
end
