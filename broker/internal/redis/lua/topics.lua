-- Subscribers, presence and counts. A connection's subscription to a topic is the list: flags, member id.
-- Needs: decimal, pack, split, key, spent, load_details, now, ops, record, record_with_snapshot, owner_of, route, reroute,
--   wake, fallen_due, notify_topic, note_rules, open_join, rewind_snapshot, record_rewind, drop_bookmark,
--   count_subscription, may_subscribe, end_states, announce_join, announce_leave
-- Gives: raise_held, remove_subscriber

-- What is held sorts by these digits when it falls due together: members go before their topic.
local HELD_MEMBER, HELD_COUNT, HELD_VACANCY = '1', '2', '3'

local function hold(delay, kind, hub, topic, detail)
  call('ZADD', base .. 'held', 'NX', now + delay, pack({ kind, hub, topic, detail }))
  wake('sweep', now + delay)
end

local function cancel_hold(kind, hub, topic, detail)
  return call('ZREM', base .. 'held', pack({ kind, hub, topic, detail })) == 1
end

local function report_count(hub, topic, count, noticed)
  record(route(hub, 't' .. topic), 'N', hub, topic, '', decimal(count))
  if noticed then
    notify_topic(hub, topic, 'counted', count)
  end
end

local function recount(hub, topic, count, flags)
  if band(flags, COUNTED) == 0 then
    return
  end
  local noticed = band(flags, NOTICED) ~= 0
  local detail = noticed and '1' or ''
  if count > COUNT_EACH_UP_TO then
    return hold(COUNT_INTERVAL, HELD_COUNT, hub, topic, detail)
  elseif count == COUNT_EACH_UP_TO then
    cancel_hold(HELD_COUNT, hub, topic, detail)
  end
  report_count(hub, topic, count, noticed)
end

function raise_held(limit)
  for _, held in ipairs(fallen_due('held', limit)) do
    call('ZREM', base .. 'held', held)
    local kind, hub, topic, detail = unpack(split(held))
    if kind == HELD_COUNT then
      report_count(hub, topic, call('ZCARD', key('subscribers', hub, topic)), detail ~= '')
    else
      notify_topic(hub, topic, kind == HELD_MEMBER and 'member_removed' or 'vacated', detail)
    end
  end
end

local function has_room(members, member, limit)
  return limit == 0 or call('HLEN', members) < limit or call('HEXISTS', members, member) == 1
end

function ops.join(op, conn)
  spent = spent + 1
  local topic, rewind, rules = open_join(op)
  local inventory = rules and note_rules(op.hub, rules)
  local hub, field, max_members = op.hub, 't:' .. topic, op.number
  if conn.subscription then
    return
  elseif conn.max_topics ~= '0' and tonumber(conn.joined) >= tonumber(conn.max_topics) then
    return OVER_LIMIT
  elseif not may_subscribe(hub, topic) then
    return OVER_SHARE
  end

  local member, snapshot, first = '', {}, false
  if band(op.flags, AS_MEMBER) ~= 0 then
    local members, info = key('members', hub, topic), nil
    member, info = unpack(split(op.data))
    if not has_room(members, member, max_members) then
      return TOPIC_FULL
    end
    call('HINCRBY', key('tabs', hub, topic), member, 1)
    first = call('HSETNX', members, member, info) == 1
    snapshot = call('HGETALL', members)
  end
  local wants_retained = band(op.flags, WITH_RETAINED) ~= 0
  local retained = wants_retained and call('GET', key('retained', hub, topic))

  local subscribers = key('subscribers', hub, topic)
  local flags = band(op.flags, AS_MEMBER + COUNTED + NOTICED + REQUESTED) + announce_join(conn, topic, op.flags)
  call('HSET', conn.key, field, pack({ flags, member }), 'topics', decimal(conn.joined + 1))
  call('ZADD', subscribers, '0', conn.id)
  count_subscription(hub, topic, 1)
  -- Unless the topic is counted, it only matters whether this subscriber is the first.
  local count = reroute(conn, 't' .. topic, 1) or 0
  if count <= 1 or band(op.flags, COUNTED) ~= 0 then
    count = call('ZCARD', subscribers)
  end
  if count == 1 then
    call('ZADD', key('topics', hub), '0', topic)
  end
  local with_rewind = band(op.flags, WITH_REWIND) ~= 0
  if with_rewind or band(op.flags, AS_MEMBER + WITH_RETAINED) ~= 0 then
    record_with_snapshot(owner_of(conn), 'j', hub, topic, conn.id, pack({ op.flags }),
      (with_rewind and rewind_snapshot(conn, inventory, topic, rewind) or '') .. pack({ retained or '' }) .. pack(snapshot))
  else
    record(owner_of(conn), 'j', hub, topic, conn.id, pack({ op.flags }))
  end
  if rewind > 0 and not with_rewind then
    record_rewind(conn, inventory, topic, rewind)
  end
  if first then
    record(route(hub, 't' .. topic), 'A', hub, topic, conn.id, op.data)
  end

  if band(op.flags, NOTICED) ~= 0 then
    if count == 1 and not cancel_hold(HELD_VACANCY, hub, topic, '') then
      notify_topic(hub, topic, 'occupied', '')
    end
    if first and not cancel_hold(HELD_MEMBER, hub, topic, member) then
      notify_topic(hub, topic, 'member_added', member)
    end
    if wants_retained and not retained and call('SET', key('missed', hub, topic), '', 'NX', 'PX', MISS_WINDOW) then
      notify_topic(hub, topic, 'cache_miss', '')
    end
  end
  recount(hub, topic, count, op.flags)
end

-- Takes a connection out of a topic's index, and tells those who stay. Its route is already gone, and others
-- says how many subscribers its node still has, if it has a node.
function remove_subscriber(conn, topic, subscription, others)
  local hub, flags, member = conn.hub, unpack(split(subscription))
  flags = tonumber(flags)
  local noticed = band(flags, NOTICED) ~= 0
  end_states(conn, topic, flags)
  announce_leave(conn, topic, flags)
  if band(flags, AS_MEMBER) ~= 0 and call('HINCRBY', key('tabs', hub, topic), member, -1) <= 0 then
    call('HDEL', key('tabs', hub, topic), member)
    call('HDEL', key('members', hub, topic), member)
    record(route(hub, 't' .. topic), 'R', hub, topic, '', pack({ member }))
    if noticed then
      hold(LEAVE_HOLD, HELD_MEMBER, hub, topic, member)
    end
  end
  local subscribers = key('subscribers', hub, topic)
  call('ZREM', subscribers, conn.id)
  count_subscription(hub, topic, -1)
  local count = others or 0
  if count <= 0 or band(flags, COUNTED) ~= 0 then
    count = call('ZCARD', subscribers)
  end
  if count == 0 then
    call('ZREM', key('topics', hub), topic)
    if noticed then
      hold(LEAVE_HOLD, HELD_VACANCY, hub, topic, '')
    end
  end
  recount(hub, topic, count, flags)
end

function ops.leave(op, conn)
  spent = spent + 1
  for _, topic in ipairs(op.name == '' and load_details(conn).topics or { op.name }) do
    local subscription = call('HGET', conn.key, 't:' .. topic)
    if subscription then
      call('HDEL', conn.key, 't:' .. topic)
      call('HINCRBY', conn.key, 'topics', -1)
      local others = reroute(conn, 't' .. topic, -1)
      drop_bookmark(conn, 't' .. topic)
      record(owner_of(conn), 'l', conn.hub, topic, conn.id, '')
      remove_subscriber(conn, topic, subscription, others)
    end
  end
end
