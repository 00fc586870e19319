-- Reads all of a connection, for both scripts.
-- Needs: pack, spent
-- Gives: load_details, describe

-- Reads the rest of a connection: its other fields, topics, watched users, attributes and the names of its wills.
function load_details(conn)
  local all = call('HGETALL', conn.key)
  conn.fields, conn.topics, conn.subscriptions, conn.watched, conn.attributes, conn.wills = {}, {}, {}, {}, {}, {}
  for i = 1, #all, 2 do
    local field, value = all[i], all[i + 1]
    local kind, name = field:sub(1, 2), field:sub(3)
    if kind == 't:' then
      conn.topics[#conn.topics + 1] = name
      conn.subscriptions[name] = value
    elseif kind == 'w:' then
      conn.watched[#conn.watched + 1] = name
    elseif kind == 'a:' then
      conn.attributes[#conn.attributes + 1] = name
      conn.attributes[#conn.attributes + 1] = value
    elseif kind == 'l:' then
      conn.wills[#conn.wills + 1], conn.fields[field] = name, value
    else
      conn.fields[field] = value
    end
  end
  spent = spent + #conn.topics + #conn.watched + #conn.attributes / 2
  return conn
end

-- Encodes an engine.Description of a connection whose details are loaded.
function describe(conn, topics)
  return pack({
    conn.id, conn.protocol, conn.fields.subprotocol, conn.user, conn.owner, conn.fields.since,
    pack(topics), pack(conn.attributes),
  })
end
