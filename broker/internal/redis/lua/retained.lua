-- Each topic's retained message.
-- Needs: now, change_item, discard
-- Gives: retain

-- The message is about to be recorded. One that the hub has no room for still takes the place of the last.
function retain(inventory, topic, message, position, life)
  if ITEM_OVERHEAD + 2 * #topic + #message > inventory.limit then
    discard(inventory, 'c' .. topic, 0)
    return
  end
  local item = change_item(inventory, 'c' .. topic)
  item.age, item.expires, item.message_bytes, inventory.publishes = position, now + life, #message, inventory.publishes + 1
  call('SET', item.key, message, 'PX', life)
end
