-- Answers one query, or reads a page of the log. It writes nothing.

local ask, hub, name, after, limit, prefix = ARGV[2], ARGV[3], ARGV[4], ARGV[5], tonumber(ARGV[6]), ARGV[7]
local asks, answer = {}, {}

local function add(...)
  for _, item in ipairs({ ... }) do
    answer[#answer + 1] = item
  end
end

-- Lua compares strings by the server's locale and sorted sets by bytes.
local function precedes(a, b)
  for i = 1, math.min(#a, #b) do
    if a:byte(i) ~= b:byte(i) then
      return a:byte(i) < b:byte(i)
    end
  end
  return #a < #b
end

local function page(set)
  local from = precedes(after, prefix) and '[' .. prefix or '(' .. after
  -- No UTF-8 text holds the byte 255.
  return call('ZRANGEBYLEX', set, from, prefix == '' and '+' or '(' .. prefix .. '\255', 'LIMIT', 0, limit)
end

function asks.connections()
  local kind, audience = name:sub(1, 1), name:sub(2)
  local ids = { audience }
  if kind == 'h' then
    ids = page(key('connections', hub))
  elseif kind ~= 'c' then
    ids = page(key(kind == 't' and 'subscribers' or 'user', hub, audience))
  end
  for _, id in ipairs(ids) do
    local conn = load_connection(hub, id)
    if conn then
      add(describe(load_details(conn), conn.topics))
    end
  end
end

local function add_topics(topics)
  for _, topic in ipairs(topics) do
    add(topic, call('ZCARD', key('subscribers', hub, topic)), call('HLEN', key('members', hub, topic)))
  end
end

function asks.topics()
  add_topics(page(key('topics', hub)))
end

function asks.topic()
  add_topics(split(name))
end

function asks.users()
  answer = page(key('users', hub))
end

function asks.members()
  answer = call('HGETALL', key('members', hub, name))
end

function asks.retained()
  local message = call('GET', key('retained', hub, name))
  if message then
    add(message, call('PTTL', key('retained', hub, name)))
  end
end

function asks.counts()
  for _, each in ipairs(hub == '' and call('SMEMBERS', base .. 'hubs') or { hub }) do
    local counts = call('HGETALL', key('counts', each))
    for i = 1, #counts, 2 do
      add(each, counts[i], counts[i + 1])
    end
  end
end

function asks.nodes()
  answer = call('HVALS', base .. 'nodes')
end

function asks.hazard()
  add(eviction_hazard())
end

-- Gives the epoch, the trimmed and last positions, and then batches of records from the position in
-- 'after' toward the one in 'name'. The command in 'prefix' sets the direction. The node in 'hub' gets
-- its latest batch with snapshots whole.
function asks.log()
  local state = call('HMGET', KEYS[1], 'epoch', 'trimmed', 'position')
  add(state[1] or '', state[2] or 0, state[3] or 0)
  local from, bytes = after, 0
  local aside, position = find_snapshots(hub)
  local whole = position and decimal(position) .. '-0'
  while bytes < PAGE_BYTES do
    local entries = call(prefix, base .. 'log', from, name, 'COUNT', 8)
    for _, entry in ipairs(entries) do
      local records = entry[1] == whole and call('GETRANGE', aside, 8, -1) or entry[2][2]
      answer[#answer + 1] = records
      from, bytes = '(' .. entry[1], bytes + #records
    end
    if #entries < 8 then
      break
    end
  end
end

asks[ask]()
return pack(answer)
