//! The examples of `--help`, and that the manual knows of all that it lists.

use crate::shell::Folder;
use crate::{ROOT, Verdict, files_in, require};
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

const TABLES: &str = "
    pub const SQUARES: [u16; 3] = [1, 2, 3].map(square);
    fn square(n: u16) -> u16 { n * n }
    fn main() { println!(\"{}\", square(SQUARES[2])); }";

pub fn check() -> Verdict {
    let folder = Folder::new();
    folder.write("tables.lev", TABLES);
    folder.write("song.clip", "tempo 240 C4 32n");
    let docs = files_in(&Path::new(ROOT).join("docs"));
    let manual: String = docs.iter().filter_map(|path| fs::read_to_string(path).ok()).collect();

    let overview = folder.succeed("levare --help")?;
    let commands = section(&overview, "Commands:").filter_map(|it| it.split(' ').next());
    let commands: Vec<_> = commands.filter(|&command| command != "help").collect();
    require(commands.contains(&"eval"), || format!("no commands are listed:\n{overview}"))?;
    for command in commands.into_iter().chain([""]) {
        let help = folder.succeed(&format!("levare {command} --help"))?;
        let examples: Vec<_> = section(&help, "Examples:").collect();
        require(!examples.is_empty(), || format!("`levare {command}` has no examples"))?;
        examples.into_iter().try_for_each(|example| run(&folder, example))?;

        let lines = help.lines().map(str::trim).filter(|line| line.starts_with('-'));
        let options = lines.flat_map(|line| line.split([' ', ',']).find(|it| it.starts_with("--")));
        // An option that has a letter may go by that.
        let options = options.filter(|option| !help.contains(&format!(", {option}")));
        for name in options.chain([format!("levare {command}").as_str()]) {
            require(manual.contains(name), || format!("the manual does not mention `{name}`"))?;
        }
    }
    Ok(())
}

fn section<'a>(help: &'a str, title: &'a str) -> impl Iterator<Item = &'a str> {
    let lines = help.lines().skip_while(move |&line| line != title).skip(1);
    lines.map(str::trim).take_while(|line| !line.is_empty())
}

fn run(folder: &Folder, example: &str) -> Verdict {
    if !example.contains("--watch") {
        return folder.succeed(example).map(drop);
    }
    // It never ends by itself, so it is enough that it plays.
    let mut child =
        folder.command(&format!("exec {example}")).stdout(Stdio::piped()).spawn().unwrap();
    let mut events = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
    let plays = events.any(|event| event.contains("note 60"));
    child.kill().and_then(|()| child.wait()).unwrap();
    require(plays, || format!("`{example}` plays nothing"))
}
