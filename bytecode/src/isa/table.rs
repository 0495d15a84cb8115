//! The opcode table.

/// Calls a macro with every opcode: its name, its mnemonic and its [`Meaning`](crate::Meaning).
///
/// The [`Opcode`](crate::Opcode) enum, instruction selection, the encoding, the verifier, the
/// disassembler and the machine's handlers all come from these rows. A row's position is its number.
#[macro_export]
macro_rules! for_each_opcode {
    ($callback:ident) => {
        $callback! {
            // Moves
            Move                "move"              Move;
            Spill               "spill"             Spill;
            Reload              "reload"            Reload;
            LoadInt             "int"               LoadInt;
            LoadConst           "const"             LoadConst;
            GlobalAddr          "global"            GlobalAddr;
            Select              "select"            Select;

            // Integer arithmetic. Operations that agree on normalised words share a row.
            AddI64              "add.i64"           Binary(Add, I64);
            AddI32              "add.i32"           Binary(Add, I32);
            AddU32              "add.u32"           Binary(Add, U32);
            SubI64              "sub.i64"           Binary(Sub, I64);
            SubI32              "sub.i32"           Binary(Sub, I32);
            SubU32              "sub.u32"           Binary(Sub, U32);
            MulI64              "mul.i64"           Binary(Mul, I64);
            MulI32              "mul.i32"           Binary(Mul, I32);
            MulU32              "mul.u32"           Binary(Mul, U32);
            ShlI64              "shl.i64"           Binary(Shl, I64);
            ShlI32              "shl.i32"           Binary(Shl, I32);
            ShlU32              "shl.u32"           Binary(Shl, U32);
            ShrI64              "shr.i64"           Binary(Shr, I64);
            ShrU64              "shr.u64"           Binary(Shr, U64);
            ShrI32              "shr.i32"           Binary(Shr, I32);
            ShrU32              "shr.u32"           Binary(Shr, U32);
            DivI64              "div.i64"           Binary(Div, I64);
            DivU64              "div.u64"           Binary(Div, U64);
            DivI32              "div.i32"           Binary(Div, I32);
            RemI64              "rem.i64"           Binary(Rem, I64);
            RemU64              "rem.u64"           Binary(Rem, U64);
            RemI32              "rem.i32"           Binary(Rem, I32);
            And                 "and"               Binary(And, I64);
            Or                  "or"                Binary(Or, I64);
            Xor                 "xor"               Binary(Xor, I64);
            MinI64              "min.i64"           Binary(Min, I64);
            MinU64              "min.u64"           Binary(Min, U64);
            MaxI64              "max.i64"           Binary(Max, I64);
            MaxU64              "max.u64"           Binary(Max, U64);
            RotateLeftU64       "rotl.u64"          Binary(RotateLeft, U64);
            RotateLeftU32       "rotl.u32"          Binary(RotateLeft, U32);
            AddImmI64           "addi.i64"          BinaryImm(Add, I64);
            AddImmI32           "addi.i32"          BinaryImm(Add, I32);
            AddImmU32           "addi.u32"          BinaryImm(Add, U32);
            MulImmI64           "muli.i64"          BinaryImm(Mul, I64);
            MulImmI32           "muli.i32"          BinaryImm(Mul, I32);
            MulImmU32           "muli.u32"          BinaryImm(Mul, U32);
            ShlImmI64           "shli.i64"          BinaryImm(Shl, I64);
            ShlImmI32           "shli.i32"          BinaryImm(Shl, I32);
            ShlImmU32           "shli.u32"          BinaryImm(Shl, U32);
            ShrImmI64           "shri.i64"          BinaryImm(Shr, I64);
            ShrImmU64           "shri.u64"          BinaryImm(Shr, U64);
            DivImmI64           "divi.i64"          BinaryImm(Div, I64);
            DivImmU64           "divi.u64"          BinaryImm(Div, U64);
            RemImmI64           "remi.i64"          BinaryImm(Rem, I64);
            RemImmU64           "remi.u64"          BinaryImm(Rem, U64);
            AndImmI64           "andi.i64"          BinaryImm(And, I64);
            AndImmU32           "andi.u32"          BinaryImm(And, U32);
            OrImmI64            "ori.i64"           BinaryImm(Or, I64);
            OrImmU32            "ori.u32"           BinaryImm(Or, U32);
            XorImmI64           "xori.i64"          BinaryImm(Xor, I64);
            XorImmU32           "xori.u32"          BinaryImm(Xor, U32);
            RotateLeftImmU64    "rotli.u64"         BinaryImm(RotateLeft, U64);
            RotateLeftImmU32    "rotli.u32"         BinaryImm(RotateLeft, U32);
            AddScaled           "addx"              AddScaled;
            CountOnesU64        "popcnt.u64"        Unary(CountOnes, U64);
            CountOnesU32        "popcnt.u32"        Unary(CountOnes, U32);
            TrailingZerosU64    "ctz.u64"           Unary(TrailingZeros, U64);
            TrailingZerosU32    "ctz.u32"           Unary(TrailingZeros, U32);
            LeadingZerosU64     "clz.u64"           Unary(LeadingZeros, U64);
            LeadingZerosU32     "clz.u32"           Unary(LeadingZeros, U32);
            CheckedAddI64       "cadd.i64"          Checked(CheckedOp::Add, I64);
            CheckedAddU64       "cadd.u64"          Checked(CheckedOp::Add, U64);
            CheckedAddI32       "cadd.i32"          Checked(CheckedOp::Add, I32);
            CheckedSubI64       "csub.i64"          Checked(CheckedOp::Sub, I64);
            CheckedSubU64       "csub.u64"          Checked(CheckedOp::Sub, U64);
            CheckedSubI32       "csub.i32"          Checked(CheckedOp::Sub, I32);
            CheckedMulI64       "cmul.i64"          Checked(CheckedOp::Mul, I64);
            CheckedMulU64       "cmul.u64"          Checked(CheckedOp::Mul, U64);
            CheckedMulI32       "cmul.i32"          Checked(CheckedOp::Mul, I32);

            // Float arithmetic
            AddF64              "add.f64"           Binary(Add, F64);
            AddF32              "add.f32"           Binary(Add, F32);
            SubF64              "sub.f64"           Binary(Sub, F64);
            SubF32              "sub.f32"           Binary(Sub, F32);
            MulF64              "mul.f64"           Binary(Mul, F64);
            MulF32              "mul.f32"           Binary(Mul, F32);
            DivF64              "div.f64"           Binary(Div, F64);
            DivF32              "div.f32"           Binary(Div, F32);
            SqrtF64             "sqrt.f64"          Unary(Sqrt, F64);
            SqrtF32             "sqrt.f32"          Unary(Sqrt, F32);
            NegF64              "neg.f64"           Unary(Neg, F64);
            AbsF64              "abs.f64"           Unary(Abs, F64);
            MulAddF64           "fma.f64"           MulAdd(F64);
            MulAddF32           "fma.f32"           MulAdd(F32);

            // Conversions
            WrapI8              "wrap.i8"           Convert(I64, I8);
            WrapI16             "wrap.i16"          Convert(I64, I16);
            WrapI32             "wrap.i32"          Convert(I64, I32);
            WrapU8              "wrap.u8"           Convert(I64, U8);
            WrapU16             "wrap.u16"          Convert(I64, U16);
            WrapU32             "wrap.u32"          Convert(I64, U32);
            I64ToF64            "i64.to.f64"        Convert(I64, F64);
            I64ToF32            "i64.to.f32"        Convert(I64, F32);
            F64ToI64            "f64.to.i64"        Convert(F64, I64);
            F64ToF32            "f64.to.f32"        Convert(F64, F32);
            F32ToF64            "f32.to.f64"        Convert(F32, F64);

            // Comparisons
            Eq                  "eq"                Compare(Eq, I64);
            Ne                  "ne"                Compare(Ne, I64);
            LtI64               "lt.i64"            Compare(Lt, I64);
            LtU64               "lt.u64"            Compare(Lt, U64);
            LtF64               "lt.f64"            Compare(Lt, F64);
            LeI64               "le.i64"            Compare(Le, I64);
            LeU64               "le.u64"            Compare(Le, U64);
            LeF64               "le.f64"            Compare(Le, F64);
            EqImm               "eqi"               CompareImm(Eq, I64);
            NeImm               "nei"               CompareImm(Ne, I64);

            // The prefix of every other operation on scalars
            Rare                "rare"              Rare;

            // Jumps
            Jump                "jump"              Jump;
            Switch              "switch"            Switch;
            BranchEq            "beq"               Branch(Eq, I64, true);
            BranchEqF64         "beq.f64"           Branch(Eq, F64, true);
            BranchEqF32         "beq.f32"           Branch(Eq, F32, true);
            BranchNe            "bne"               Branch(Ne, I64, true);
            BranchNeF64         "bne.f64"           Branch(Ne, F64, true);
            BranchNeF32         "bne.f32"           Branch(Ne, F32, true);
            BranchLtI64         "blt.i64"           Branch(Lt, I64, true);
            BranchLtU64         "blt.u64"           Branch(Lt, U64, true);
            BranchLtF64         "blt.f64"           Branch(Lt, F64, true);
            BranchLtF32         "blt.f32"           Branch(Lt, F32, true);
            BranchNotLtF64      "bnlt.f64"          Branch(Lt, F64, false);
            BranchNotLtF32      "bnlt.f32"          Branch(Lt, F32, false);
            BranchLeI64         "ble.i64"           Branch(Le, I64, true);
            BranchLeU64         "ble.u64"           Branch(Le, U64, true);
            BranchLeF64         "ble.f64"           Branch(Le, F64, true);
            BranchLeF32         "ble.f32"           Branch(Le, F32, true);
            BranchNotLeF64      "bnle.f64"          Branch(Le, F64, false);
            BranchNotLeF32      "bnle.f32"          Branch(Le, F32, false);
            BranchEqImm         "beqi"              BranchImm(Eq, I64);
            BranchNeImm         "bnei"              BranchImm(Ne, I64);
            BranchLtImmI64      "blti.i64"          BranchImm(Lt, I64);
            BranchLtImmU64      "blti.u64"          BranchImm(Lt, U64);
            BranchGeImmI64      "bgei.i64"          BranchImm(Ge, I64);
            BranchGeImmU64      "bgei.u64"          BranchImm(Ge, U64);
            BranchAnyBit        "bany"              BranchBits(true);
            BranchNoBit         "bnone"             BranchBits(false);
            LoopLtI64           "loop.lt.i64"       Loop(Lt, I64);
            LoopLtU64           "loop.lt.u64"       Loop(Lt, U64);
            LoopLtI32           "loop.lt.i32"       Loop(Lt, I32);
            LoopLtU32           "loop.lt.u32"       Loop(Lt, U32);
            LoopLeI64           "loop.le.i64"       Loop(Le, I64);
            LoopLeU64           "loop.le.u64"       Loop(Le, U64);
            LoopLeI32           "loop.le.i32"       Loop(Le, I32);
            LoopGtI64           "loop.gt.i64"       Loop(Gt, I64);
            LoopNeI64           "loop.ne.i64"       Loop(Ne, I64);
            LoopNeI32           "loop.ne.i32"       Loop(Ne, I32);
            LoopNeU32           "loop.ne.u32"       Loop(Ne, U32);
            StrideLtI64         "stride.lt.i64"     Stride(Lt, I64);
            StrideLtU64         "stride.lt.u64"     Stride(Lt, U64);
            StrideLtU32         "stride.lt.u32"     Stride(Lt, U32);

            // Memory
            LoadI8              "load.i8"           Load(I8);
            LoadU8              "load.u8"           Load(U8);
            LoadI16             "load.i16"          Load(I16);
            LoadU16             "load.u16"          Load(U16);
            LoadI32             "load.i32"          Load(I32);
            LoadU32             "load.u32"          Load(U32);
            LoadU64             "load.u64"          Load(U64);
            LoadIndexedI8       "loadx.i8"          LoadIndexed(I8);
            LoadIndexedU8       "loadx.u8"          LoadIndexed(U8);
            LoadIndexedI16      "loadx.i16"         LoadIndexed(I16);
            LoadIndexedU16      "loadx.u16"         LoadIndexed(U16);
            LoadIndexedI32      "loadx.i32"         LoadIndexed(I32);
            LoadIndexedU32      "loadx.u32"         LoadIndexed(U32);
            LoadIndexedU64      "loadx.u64"         LoadIndexed(U64);
            StoreU8             "store.u8"          Store(U8);
            StoreU16            "store.u16"         Store(U16);
            StoreU32            "store.u32"         Store(U32);
            StoreU64            "store.u64"         Store(U64);
            StoreIndexedU8      "storex.u8"         StoreIndexed(U8);
            StoreIndexedU16     "storex.u16"        StoreIndexed(U16);
            StoreIndexedU32     "storex.u32"        StoreIndexed(U32);
            StoreIndexedU64     "storex.u64"        StoreIndexed(U64);
            CopyBytes           "copy"              CopyBytes;
            Fill                "fill"              Fill;
            BytesEqual          "bytes.eq"          BytesEqual;
            Alloc               "alloc"             Alloc;
            Enter               "enter"             Enter;
            Leave               "leave"             Leave;

            // Checks
            CheckIndex          "check.index"       CheckIndex;
            CheckIndexImm       "check.indexi"      CheckIndexImm;
            CheckRange          "check.range"       CheckRange;
            Check               "check"             Check;
            Trap                "trap"              Trap;

            // Calls
            Call                "call"              Call;
            CallIndirect        "call.indirect"     CallIndirect;
            CallProtected       "call.protected"    CallProtected;
            TailCall            "tailcall"          TailCall;
            TailCallIndirect    "tailcall.indirect" TailCallIndirect;
            CallService         "service"           CallService;
            CallHost            "host"              CallHost;
            Return              "return"            Return;

            // Tasks and music
            Fork                "fork"              Fork;
            Suspend             "suspend"           Suspend;
            Rest                "rest"              Rest;
            Note                "note"              Note;
            Notes               "notes"             Notes;
            Signal              "signal"            Signal;
            Strike              "strike"            Strike;

            // Checked evaluation. No stored code has these.
            WarnOverflow        "warn.overflow"     Hook(HookFamily::Overflow);
            CheckTaint          "check.tag"         Hook(HookFamily::Taint);
            CheckTaints         "check.tags"        Hook(HookFamily::Taints);
            CombineTaints       "tags.combine"      Hook(HookFamily::Combine);
            DeriveTaint         "tags.derive"       Hook(HookFamily::Derive);
            CheckAccess         "check.access"      Hook(HookFamily::Access);
            GetShadow           "shadow.get"        Hook(HookFamily::Get);
            PutShadow           "shadow.put"        Hook(HookFamily::Put);
            ReadShadow          "shadow.read"       Hook(HookFamily::Read);
            WriteShadow         "shadow.write"      Hook(HookFamily::Write);
            HookValue           "hook.value"        Hook(HookFamily::Value);
            HookEffect          "hook.effect"       Hook(HookFamily::Effect);
        }
    };
}
