fn main() {
    levare::build_script::evaluate("src/colours.lev");
}
