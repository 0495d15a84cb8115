local function map(list, change)
  local result = {}
  for index, item in ipairs(list) do result[index] = change(item) end
  return result
end

local function filter(list, keep)
  local result = {}
  for _, item in ipairs(list) do
    if keep(item) then result[#result + 1] = item end
  end
  return result
end

local function fold(list, total, combine)
  for _, item in ipairs(list) do total = combine(total, item) end
  return total
end

local function sorted(list, start, stop, before)
  if stop - start == 1 then return { list[start] } end
  local middle = (start + stop) // 2
  local left, right = sorted(list, start, middle, before), sorted(list, middle, stop, before)
  local result, i, j = {}, 1, 1
  while i <= #left or j <= #right do
    if j > #right or (i <= #left and not before(right[j], left[i])) then
      result[#result + 1] = left[i]
      i = i + 1
    else
      result[#result + 1] = right[j]
      j = j + 1
    end
  end
  return result
end

local numbers = {}
for index = 0, 4999 do numbers[#numbers + 1] = index end

local checksum = 0
for round = 0, 39 do
  local factor = 7919 + round
  local mixed = map(numbers, function(n) return n * factor % 10007 end)
  local kept = filter(mixed, function(n) return n % 3 ~= 0 end)
  local ordered = sorted(kept, 1, #kept + 1, function(a, b) return a > b end)
  checksum = fold(ordered, checksum, function(sum, n) return (sum * 31 + n) % 1000000007 end)
end
print(checksum)
