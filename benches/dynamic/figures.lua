local function class(parent)
  local new = setmetatable({}, parent)
  new.__index = new
  return new
end

local Figure = class()
function Figure:weight() return self:area() * self.density end
function Figure:shift(by) self.x = self.x + by end

local Circle, Square = class(Figure), class(Figure)
local Rectangle, Triangle = class(Figure), class(Figure)
function Circle:area() return 3.0 * self.radius * self.radius end
function Square:area() return self.side * self.side end
function Rectangle:area() return self.width * self.height end
function Triangle:area() return self.base * self.height / 2 end

local figures = {}
for index = 0, 999 do
  local size, kind, it = index % 13 + 0.5, index % 4
  if kind == 0 then
    it = setmetatable({ x = 0, radius = size, density = 2 }, Circle)
  elseif kind == 1 then
    it = setmetatable({ side = size, density = 1.5, x = 0 }, Square)
  elseif kind == 2 then
    it = setmetatable({ x = 0, width = size, height = 2, density = 1 }, Rectangle)
  else
    it = setmetatable({ density = 0.5, base = 3, height = size, x = 0 }, Triangle)
  end
  figures[#figures + 1] = it
end

local area, weight, offset = 0.0, 0.0, 0
for round = 0, 1199 do
  for _, it in ipairs(figures) do
    area = area + it:area()
    weight = weight + it:weight()
    it:shift(round % 3)
    offset = offset + it.x
  end
end
print(string.format("%.2f %.2f %d", area, weight, offset))
