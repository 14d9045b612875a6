interface Call<Input, Output> {
  input: Input
  resolve(output: Output | undefined): void
  reject(error: unknown): void
}

/**
 * Collects the calls of a group that arrive while `run` is busy, and passes them to its next run, so that many
 * small tasks share one transaction. When a run fails, each input is run alone, so only the bad one is rejected.
 */
export function batched<Input, Output>(
  run: (inputs: Input[]) => Promise<Output[] | undefined>,
  groupOf: (input: Input) => string,
): (input: Input) => Promise<Output | undefined> {
  const waiting = new Map<string, Call<Input, Output>[]>()

  async function runBatch(batch: Call<Input, Output>[]): Promise<void> {
    try {
      const outputs = await run(batch.map(({ input }) => input))
      for (const [index, { resolve }] of batch.entries()) resolve(outputs?.[index])
    } catch (error) {
      if (batch.length === 1) batch[0]?.reject(error)
      else for (const call of batch) await runBatch([call])
    }
  }

  async function drain(group: string, calls: Call<Input, Output>[]): Promise<void> {
    while (calls.length > 0) await runBatch(calls.splice(0))
    waiting.delete(group)
  }

  return (input) =>
    new Promise((resolve, reject) => {
      const group = groupOf(input)
      const calls = waiting.get(group) ?? []
      if (!waiting.has(group)) setImmediate(drain, group, calls)
      waiting.set(group, calls)
      calls.push({ input, resolve, reject })
    })
}
