local account = { balance = 0, rate = 3, fee = 1, deposits = 0 }

function account:deposit(amount)
  self.balance = self.balance + amount
  self.deposits = self.deposits + 1
  return self.balance
end

local total = 0
for day = 0, 4000000 - 1 do
  account.fee = (account.rate + day) % 7
  total = (total + account:deposit(account.rate * account.fee)) % 1000003
end
print(total .. " " .. account.balance .. " " .. account.deposits)
