-- Runs one batch. From FIRST_OP on, ARGV holds eight values for each operation.

local FIRST_OP = 10
-- REPLY_LIFE is far longer than any caller waits, and by then a retry holds nothing that could repeat.
local REPLY_LIFE = 600000

-- These cause no record that their sender waits for. After any other, it gets a parcel in any case.
local unawaited = {
  skip = true, publish = true, notify = true, claim = true, settle = true, sweep = true, resign = true, renew = true,
}

local function mourn(op)
  local epoch, lease = unpack(split(op.name))
  if epoch == state.epoch or (lease and call('ZSCORE', base .. 'reaped', lease)) then
    return NOT_FOUND
  end
  return notify(op.hub, 'c:' .. op.conn, 'disconnected', op.data)
end

local function run(op)
  local conn
  if op.conn ~= '' and op.code ~= 'open' then
    conn = load_connection(op.hub, op.conn)
    if not conn and op.code == 'close' and band(op.flags, FORCED) ~= 0 then
      return mourn(op)
    elseif not conn or (op.term ~= '0' and tonumber(op.term) ~= conn.term) then
      return NOT_FOUND
    end
  end
  return ops[op.code](op, conn)
end

function ops.skip()
  return NOT_FOUND
end

local function delay_until(time)
  return time and math.max(time - now, 0) or -1
end

local reply_key = base .. 'reply:' .. node
local last = call('GET', reply_key)
if last and struct.unpack('>d', last) >= serial then
  return last:sub(9)
end

local hazard = vet_server()
if hazard then
  return redis.error_reply('UNFIT ' .. hazard)
end
settle_epoch()
if state.epoch ~= believed_epoch then
  admit_straggler()
  return pack({ state.epoch, state.position, published })
end

local statuses, status, op = {}, OK, {}
for i = FIRST_OP, #ARGV, 8 do
  op.code, op.flags, op.hub, op.conn = ARGV[i], tonumber(ARGV[i + 1]), ARGV[i + 2], ARGV[i + 3]
  op.term, op.name, op.data, op.number = ARGV[i + 4], ARGV[i + 5], ARGV[i + 6], tonumber(ARGV[i + 7])
  if spent >= BATCH_BUDGET and band(op.flags, CHAINED) == 0 then
    break
  end
  if not unawaited[op.code] then
    parcel_for(node)
  end
  if status == OK or band(op.flags, CHAINED) == 0 then
    -- An error would abort the script with half of its writes done, and again at every retry.
    local ran, result = pcall(run, op)
    status = ran and (result or OK) or FAILED
    if not ran then
      redis.log(redis.LOG_WARNING, 'manifold: ' .. op.code .. ': ' .. (type(result) == 'table' and result.err or result))
    end
  end
  statuses[#statuses + 1] = status
end
commit()
for _, gone in ipairs(outcome.gone) do
  call('HDEL', base .. 'sent', gone)
end

local reply = pack({
  state.epoch, state.position, published, table.concat(statuses), next(briefs) and '1' or '', outcome.claimed,
  delay_until(outcome.sweep), delay_until(outcome.claim), state.notices, outcome.dropped,
})
call('SET', reply_key, struct.pack('>d', serial) .. reply, 'PX', REPLY_LIFE)

-- These come after the reply is stored: if an ACL denies one, the retry must not run the batch again.
if outcome.trim or state.bytes - state.marked > max_log_bytes / 16 then
  trim_log()
end
send_parcels()
return reply
