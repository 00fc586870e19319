-- Each topic's retained message.
-- Needs: now, add_to_item, discard
-- Gives: retain

-- The message is about to be recorded. One that the hub has no room for still takes the place of the last.
function retain(inventory, topic, message, position, life)
  if ITEM_OVERHEAD + 2 * #topic + #message > inventory.limit then
    return discard(inventory, 'c' .. topic, 0)
  end
  local item = add_to_item(inventory, 'c', topic, #message)
  item.age, item.expires = position, now + life
  call('SET', item.key, message, 'PX', life)
end
