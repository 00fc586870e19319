-- Keeps the log within its age and its size. Age takes the oldest entries of all hubs. Size takes the oldest
-- segments of whichever hub holds the most, so that a flood costs its neighbours nothing.
--
-- Needs: decimal, key, server_info, server_field, state, now, last, outdated_leases, segment_ids, read_log_bounds,
--   close_segment, drop_oldest
-- Gives: nothing

-- Under a maxmemory, logs grow until Redis is this full. Each may always hold LEAST_LOG_PART of it, and so many bytes.
local FULLEST, LEAST_BYTES = 0.6, 262144
-- Segments that age has taken are forgotten this often.
local MEASURE_INTERVAL = 5000
-- One call cuts no more segments than this. The next goes on.
local CUTS_PER_CALL = 1000

-- Returns how much a log that holds so many bytes may hold.
local function size_limit(held)
  local memory = state.maxmemory < math.huge and server_info('memory') or ''
  local used, most = tonumber(server_field(memory, 'used_memory')), tonumber(server_field(memory, 'maxmemory'))
  if not used or not most or most == 0 then
    return MAX_LOG_BYTES
  end
  return math.min(MAX_LOG_BYTES, math.max(held + most * FULLEST - used, most * LEAST_LOG_PART, LEAST_BYTES))
end

-- A mark is a position with the time and the log's running size there. This drops the log through the marks for
-- which too_old says so, and returns the new 'gone' and the running size there.
local function drop_oldest(gone, gone_bytes, too_old)
  local before = gone
  for _, marks in ipairs({ base .. 'early_marks', base .. 'marks' }) do
    local mark = call('LINDEX', marks, 0)
    while mark do
      local position, time, bytes = struct.unpack('>ddd', mark)
      if position > gone then
        if not too_old(time, gone, gone_bytes) then
          break
        end
        gone, gone_bytes = position, bytes
      end
      call('LPOP', marks)
      mark = call('LINDEX', marks, 0)
    end
    if mark then
      break
    end
  end
  if gone > before then
    call('XTRIM', base .. 'log', 'MINID', decimal(gone + 1))
  end
  return gone, gone_bytes
end

-- Forgets what is known of entries through gone. Returns the bytes that each hub holds, and their sum.
local function measure_hubs(gone)
  local held, total, written = {}, 0, call('HGETALL', base .. 'written')
  for i = 1, #written, 2 do
    local hub = written[i]
    call('ZREMRANGEBYSCORE', key('segments', hub), '-inf', decimal(gone))
    local oldest = call('ZRANGE', key('segments', hub), 0, 0)[1]
    if oldest then
      held[hub] = written[i + 1] - struct.unpack('>d', oldest)
      total = total + held[hub]
    else
      call('HDEL', base .. 'written', hub)
    end
  end
  call('ZREMRANGEBYSCORE', base .. 'cuts', '-inf', decimal(gone))
  return held, total
end

-- Deletes a hub's oldest segment. Returns its size and its last position.
local function cut_segment(hub)
  local segment, ids = call('ZPOPMIN', key('segments', hub))[1]:sub(9), {}
  for at = 9, #segment, 8 do
    ids[#ids + 1] = decimal(struct.unpack('>d', segment, at)) .. '-0'
  end
  call('XDEL', base .. 'log', unpack(ids))
  local _, last = segment_ids(segment)
  call('ZADD', base .. 'cuts', decimal(last), hub)
  return struct.unpack('>d', segment), last
end

-- Cuts the largest hubs until all hold no more than limit. Returns what they hold, and the highest position cut.
local function cut_largest(held, total, limit, cut)
  local largest, second = nil, 0
  for _ = 1, CUTS_PER_CALL do
    if total <= limit then
      break
    elseif not largest or held[largest] <= second * 0.9 then
      largest, second = nil, 0
      for hub, bytes in pairs(held) do
        if not largest or bytes > held[largest] then
          largest, second = hub, held[largest] or 0
        else
          second = math.max(second, bytes)
        end
      end
    end
    local bytes, last = cut_segment(largest)
    held[largest], total, cut = held[largest] - bytes, total - bytes, math.max(cut, last)
  end
  -- A node of level 0 sets 'trimmed' to a mark. It must find none that would lower that below the cut.
  local mark = call('LINDEX', base .. 'marks', 0)
  while mark and struct.unpack('>ddd', mark) <= cut do
    call('LMOVE', base .. 'marks', base .. 'early_marks', 'LEFT', 'RIGHT')
    mark = call('LINDEX', base .. 'marks', 0)
  end
  return total, cut
end

local function trim_log()
  close_segment()
  if state.bytes > state.marked then
    state.marked = state.bytes
    call('RPUSH', base .. 'marks', struct.pack('>ddd', state.position, now, state.bytes))
  end
  local gone, cut = read_log_bounds()
  local stored = call('HMGET', KEYS[1], 'trimmed_bytes', 'cut_bytes', 'measured')
  local gone_bytes, cut_bytes = tonumber(stored[1]) or 0, cut > gone and tonumber(stored[2]) or 0
  local measured, limit = tonumber(stored[3]) or 0, size_limit(state.bytes - gone_bytes - cut_bytes)

  -- Nodes of level 0 make no segments, and would not see a hole. While they are here, or their entries are,
  -- size takes the oldest entries too.
  local outdated = outdated_leases() > 0
  gone, gone_bytes = drop_oldest(gone, gone_bytes, function(time, position, bytes)
    return now - time > RETENTION or (outdated and position < cut) or
      ((outdated or position < state.segments_from) and state.bytes - bytes > limit)
  end)

  local over = state.bytes - gone_bytes > limit and not outdated and gone >= state.segments_from
  if over or cut > gone or math.abs(now - measured) > MEASURE_INTERVAL then
    local held, total = measure_hubs(gone)
    if over then
      total, cut = cut_largest(held, total, limit, cut)
    end
    measured, cut_bytes = now, math.max(state.bytes - gone_bytes - total, 0)
  end
  call('HSET', KEYS[1], 'marked', state.marked, 'segment', '', 'trimmed', math.max(gone, cut), 'gone', gone, 'cut', cut,
    'trimmed_bytes', gone_bytes, 'cut_bytes', cut_bytes, 'measured', measured)
end

trim_log()
