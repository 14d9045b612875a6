// TypeScript declares these only with the browser's types, which the server does not load.
declare namespace WebAssembly {
  type Imports = Record<string, unknown>
  class RuntimeError extends Error {}
  class Module {
    constructor(bytes: Uint8Array)
  }
  class Instance {
    constructor(module: Module, imports: Imports)
  }
}
