-- Changes to lists, such as those of a hub's and a lease's connections. A run of like changes to one list takes one call.
-- Needs: nothing
-- Gives: change_list, write_list, write_lists

-- By key, the arguments of the call that is still to be made.
local waiting = {}

-- command is SADD, SREM, ZADD, ZREM or HDEL. Whoever reads the list must have it written first.
function change_list(command, name, member)
  local arguments = waiting[name]
  if not arguments or arguments[1] ~= command or #arguments > MOST_ARGUMENTS then
    waiting[name] = { command, name }
    if arguments then
      call(unpack(arguments))
    end
    arguments = waiting[name]
  end
  if command == 'ZADD' then
    arguments[#arguments + 1] = '0'
  end
  arguments[#arguments + 1] = member
end

function write_list(name)
  local arguments = waiting[name]
  if arguments then
    waiting[name] = nil
    call(unpack(arguments))
  end
end

function write_lists()
  write_list(base .. 'receivers') -- An outdated copy would lose messages, so no other list's error may keep it.
  for name in pairs(waiting) do
    write_list(name)
  end
end
