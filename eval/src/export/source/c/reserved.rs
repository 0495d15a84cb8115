//! The identifiers that belong to C or C++, to their compilers or to the most common headers.

const WORDS: &str = "alignas alignof asm auto bool break case char const constexpr continue default \
    do double else enum extern false float for goto if inline int long nullptr register restrict \
    return short signed sizeof static static_assert struct switch thread_local true typedef typeof \
    typeof_unqual union unsigned void volatile while \
    and and_eq bitand bitor catch char8_t char16_t char32_t class co_await co_return co_yield compl \
    concept const_cast consteval constinit decltype delete dynamic_cast explicit export friend \
    mutable namespace new noexcept not not_eq operator or or_eq private protected public \
    reinterpret_cast requires static_cast std template this throw try typeid typename using \
    virtual xor xor_eq \
    main offsetof unreachable NULL linux unix i386 mips sparc sun AVR MSP430 PPC WIN32 WIN64 \
    EOF BUFSIZ stdin stdout stderr errno EDOM ERANGE EILSEQ EXIT_SUCCESS EXIT_FAILURE NAN INFINITY \
    LEVARE_ALIGN LEVARE_ALIGNAS LEVARE_ALIGNOF LEVARE_ASSERT LEVARE_PREFIX LEVARE_QUOTED LEVARE_SYMBOL \
    LEVARE_SECTION lev_bytes lev_words";

pub(super) fn is_reserved(name: &str) -> bool {
    let starts_with = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let ends_with = |suffixes: &[&str]| suffixes.iter().any(|suffix| name.ends_with(suffix));
    let is_the_compilers = name.strip_prefix('_').is_some_and(|rest| {
        rest.starts_with(|next: char| next == '_' || next.is_ascii_uppercase())
    });
    let is_type = name.ends_with("_t")
        && starts_with(&["int", "uint", "size", "ptrdiff", "wchar", "max_align", "nullptr"]);
    let is_limit = ends_with(&["_MIN", "_MAX", "_WIDTH", "_C"])
        && name.rsplit_once('_').is_some_and(|(stem, _)| {
            let stem = stem.trim_end_matches(|char: char| char.is_ascii_digit());
            let is_integer = matches!(
                stem.strip_prefix('U').unwrap_or(stem),
                "INT" | "INT_LEAST" | "INT_FAST" | "INTPTR" | "INTMAX"
            );
            is_integer || matches!(stem, "SIZE" | "PTRDIFF" | "WCHAR" | "WINT" | "SIG_ATOMIC")
        });
    let is_numbered = name.ends_with(|last: char| last.is_ascii_digit()) && name.contains('_');
    is_the_compilers
        || is_type
        || matches!(name, "LEVARE_I128" | "LEVARE_U128" | "lev_i128" | "lev_u128")
        || is_limit
        || (!is_numbered && WORDS.split(' ').any(|word| word == name))
}
