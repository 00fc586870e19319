-- Wills: publishes that are stored with a connection, each as engine.Will encodes it, in the field l:<name>.
-- Needs: pack, split, spent, now, ops, outdated_leases
-- Gives: fire_wills, pack_wills

-- Puts the present time, in µs as a signed varint, in the place of the one after a message's first byte.
local function stamp(message)
  local rest, bytes = 2000 * now, {}
  while rest >= 128 do
    bytes[#bytes + 1], rest = 128 + rest % 128, math.floor(rest / 128)
  end
  bytes[#bytes + 1] = rest
  return message:sub(1, 1) .. string.char(unpack(bytes)) .. message:sub(message:find('[^\128-\255]', 2) + 1)
end

local function fire(conn, will)
  local _, flags, number, name, message = unpack(split(will))
  local numbers = band(flags, KEPT) ~= 0 and KEEP_BYTES or 0
  ops.publish({
    hub = conn.hub, flags = tonumber(flags), number = tonumber(number), name = name:sub(1, numbers) .. pack({ name:sub(numbers + 1) }),
    count = 1, messages = { stamp(message) }, first = 1,
  })
  spent = spent + 1
end

local function remove(conn, name, will)
  call('HDEL', conn.key, 'l:' .. name)
  call('HINCRBY', conn.key, 'wills', -1)
  call('HINCRBY', conn.key, 'will_bytes', -#name - #will)
end

function ops.set_will(op, conn)
  local field = 'l:' .. op.name
  local former, count, bytes = unpack(call('HMGET', conn.key, field, 'wills', 'will_bytes'))
  count = (tonumber(count) or 0) + (former and 0 or 1)
  bytes = (tonumber(bytes) or 0) + #op.data + (former and -#former or #op.name)
  if not former and outdated_leases() > 0 then
    return OUTDATED
  elseif count > MAX_WILLS or bytes > MAX_WILL_BYTES then
    return OVER_LIMIT
  end
  call('HSET', conn.key, field, op.data, 'wills', count, 'will_bytes', bytes)
end

function ops.drop_will(op, conn)
  local will = call('HGET', conn.key, 'l:' .. op.name)
  if will then
    remove(conn, op.name, will)
    if op.number ~= 0 then
      fire(conn, will)
    end
  end
end

-- The two below need the connection's details.

-- Fires them all for a connection that is closing, and otherwise those that are for a detach.
function fire_wills(conn, closing)
  table.sort(conn.wills)
  for _, name in ipairs(conn.wills) do
    local will = conn.fields['l:' .. name]
    if closing then
      fire(conn, will)
    elseif split(will)[1] ~= '' then
      conn.fields['l:' .. name] = nil
      remove(conn, name, will)
      fire(conn, will)
    end
  end
end

-- Encodes the engine.Wills that fire_wills has left.
function pack_wills(conn)
  local list = {}
  for _, name in ipairs(conn.wills) do
    local will = conn.fields['l:' .. name]
    if will then
      list[#list + 1], list[#list + 2] = name, will
    end
  end
  return pack(list)
end
