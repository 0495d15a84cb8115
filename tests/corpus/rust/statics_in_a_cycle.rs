// Statics that only take each other's addresses, as the states of an automaton do.
struct Light { name: &'static str, then: &'static Light }

static GO: Light = Light { name: "go", then: &STOP };
static STOP: Light = Light { name: "stop", then: &GO };

fn main() {
    let mut light = &GO;
    for _ in 0..3 {
        println!("{}", light.name);
        light = light.then;
    }
}

//> go
//> stop
//> go
