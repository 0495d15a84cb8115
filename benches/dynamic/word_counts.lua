local syllables = { "ka", "lo", "min", "tur", "e", "sha", "vo", "ri", "pen", "du", "os" }
local seed = 7

local function random(limit)
  seed = (seed * 1103515245 + 12345) % 2147483648
  return seed // 65536 % limit
end

local function size(map)
  local count = 0
  for _ in pairs(map) do count = count + 1 end
  return count
end

local words = {}
for _ = 1, 20000 do
  local word = ""
  for _ = 0, random(4) do
    word = word .. syllables[random(11) + 1]
  end
  words[#words + 1] = word
end

local checksum = 0
for round = 0, 89 do
  local counts, seen, previous = {}, {}, ""
  for _, word in ipairs(words) do
    counts[word] = (counts[word] or 0) + 1
    if #word <= 3 then
      seen[previous .. " " .. word] = round
      previous = word
    end
  end
  for word, count in pairs(counts) do
    if count < 3 then
      counts[word] = nil
    else
      checksum = checksum + count * #word
    end
  end
  checksum = checksum + size(counts) + size(seen)
end
print(checksum)
