local function vector(x, y) return { x = x, y = y } end
local function plus(a, b) return vector(a.x + b.x, a.y + b.y) end
local function scaled(a, factor) return vector(a.x * factor, a.y * factor) end

local particles = {}
for index = 0, 199 do
  local particle = {}
  particle.position = vector(index + 0.0, 10.0 + index % 7)
  particle.velocity = vector(1.0, 0.0)
  particles[#particles + 1] = particle
end

local gravity = vector(0.0, -9.75)
local bounces, impact = 0, 0.0
for step = 0, 1499 do
  local events = {}
  for _, particle in ipairs(particles) do
    particle.velocity = plus(particle.velocity, scaled(gravity, 0.125))
    particle.position = plus(particle.position, scaled(particle.velocity, 0.125))
    if particle.position.y < 0 then
      local event = { step = step }
      event.speed = -particle.velocity.y
      events[#events + 1] = event
      particle.position.y = 0.0
      particle.velocity.y = event.speed * 0.75
    end
  end
  for _, event in ipairs(events) do
    bounces = bounces + 1
    impact = impact + event.speed
  end
end
print(string.format("%d %.3f %.3f", bounces, impact, particles[200].position.x))
