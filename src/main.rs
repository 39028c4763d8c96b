fn main() -> std::process::ExitCode {
    iwf::main()
}
