local function insert(node, product)
  if not node then return { product = product } end
  if product.code < node.product.code then
    node.left = insert(node.left, product)
  else
    node.right = insert(node.right, product)
  end
  return node
end

local function find(node, code)
  while node.product.code ~= code do
    if code < node.product.code then node = node.left else node = node.right end
  end
  return node.product
end

local regions = { "north", "south", "east", "west", "overseas" }
local catalogue
for index = 0, 1008 do
  local code = index * 389 % 1009
  catalogue = insert(catalogue, { code = code, price = 100 + code * 7 % 900, stock = 50, restocked = 0 })
end

local totals = {}
for _, region in ipairs(regions) do totals[region] = { orders = 0, revenue = 0 } end

local label_bytes = 0
for id = 0, 100000 - 1 do
  local order = { id = id, region = regions[id % 5 + 1], lines = {} }
  for line = 0, id % 3 do
    order.lines[line + 1] = { code = (id * 31 + line * 17) % 1009, count = 1 + line }
  end
  if id % 4 == 0 then order.discount = 10 end
  local amount = 0
  for _, line in ipairs(order.lines) do
    local product = find(catalogue, line.code)
    if product.stock < line.count then
      product.stock = product.stock + 50
      product.restocked = product.restocked + 1
    end
    product.stock = product.stock - line.count
    amount = amount + product.price * line.count
  end
  local total = totals[order.region]
  total.orders = total.orders + 1
  total.revenue = total.revenue + amount * (100 - (order.discount or 0)) // 100
  label_bytes = label_bytes + #(order.region .. "-" .. order.id)
end

for _, region in ipairs(regions) do
  print(region .. " " .. totals[region].orders .. " " .. totals[region].revenue)
end
print(label_bytes .. " " .. find(catalogue, 500).restocked)
