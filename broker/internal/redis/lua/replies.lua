-- What this node was last answered.
-- Needs: batch, node, now
-- Gives: REPLY_LIFE, REPLY_HEAD, last, store_last_reply

-- REPLY_LIFE is far longer than any caller waits, and by then a retry holds nothing that could repeat.
REPLY_LIFE = 600000
REPLY_HEAD = '>dddd'

-- This node's last batch: its serial and its reply, the serial of the last that changed anything, and the node's
-- dials. If there is none, the node is new, or was forgotten, or the server has lost it. A node that has published
-- within REPLY_LIFE was not forgotten. For any other, a loss shows in the position of its Acquire.
last = { serial = 0, change = 0, dials = 0, stored = call('HGET', base .. 'replies', node) or '', reply_at = 1 }
if last.stored ~= '' then
  local _
  last.serial, last.change, last.dials, _, last.reply_at = struct.unpack(REPLY_HEAD, last.stored)
elseif now - batch.published > REPLY_LIFE then
  last.change = batch.last_change
end
if batch.serial < last.serial then -- A try that was held up on its way. Nobody waits for it.
  return ''
end

-- The hash has no expiry, as a server that is short of memory may evict any key that has one.
function store_last_reply(serial, change, reply)
  call('HSET', base .. 'replies', node, struct.pack(REPLY_HEAD, serial, change, batch.dials, now) .. reply)
end
