local function evaluate(node, variables)
  local kind = node.kind
  if kind == "number" then
    return node.value
  elseif kind == "variable" then
    return variables[node.name]
  elseif kind == "binary" then
    local left, right = evaluate(node.left, variables), evaluate(node.right, variables)
    local operator = node.operator
    if operator == "+" then return left + right
    elseif operator == "*" then return left * right
    elseif operator == "/" then return left // right
    elseif operator == "%" then return left % right
    elseif operator == "<" then return left < right
    else return left == right end
  elseif kind == "assign" then
    variables[node.name] = evaluate(node.value, variables)
  elseif kind == "if" then
    return evaluate(evaluate(node.test, variables) and node.yes or node.no, variables)
  elseif kind == "while" then
    while evaluate(node.test, variables) do evaluate(node.body, variables) end
  else
    for _, statement in ipairs(node.statements) do evaluate(statement, variables) end
  end
end

local function number(value) return { kind = "number", value = value } end
local function variable(name) return { kind = "variable", name = name } end
local function assign(name, value) return { kind = "assign", name = name, value = value } end
local function block(statements) return { kind = "block", statements = statements } end
local function loop(test, body) return { kind = "while", test = test, body = block(body) } end

local function binary(left, operator, right)
  return { kind = "binary", operator = operator, left = left, right = right }
end

local function increment(name) return assign(name, binary(variable(name), "+", number(1))) end

local n = variable("n")
local step = {
  kind = "if",
  test = binary(binary(n, "%", number(2)), "==", number(0)),
  yes = assign("n", binary(n, "/", number(2))),
  no = assign("n", binary(binary(n, "*", number(3)), "+", number(1))),
}
local program = loop(binary(variable("start"), "<", number(3000)), {
  assign("n", variable("start")),
  loop(binary(number(1), "<", n), { step, increment("steps") }),
  increment("start"),
})
local variables = { start = 1, steps = 0 }
evaluate(program, variables)
print(variables.steps)
