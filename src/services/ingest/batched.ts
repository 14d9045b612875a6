interface Waiting<Input, Output> {
  input: Input
  resolve(output: Output | undefined): void
  reject(error: unknown): void
}

/**
 * Gathers the calls that arrive while `run` is busy into its next run, so that many small jobs share one
 * transaction. When a run fails, each of its inputs is run alone, and only the one at fault is refused.
 */
export function batched<Input, Output>(
  run: (inputs: Input[]) => Promise<Output[] | undefined>,
): (input: Input) => Promise<Output | undefined> {
  const queue: Waiting<Input, Output>[] = []
  let busy = false

  async function settle(batch: Waiting<Input, Output>[]): Promise<void> {
    try {
      const outputs = await run(batch.map(({ input }) => input))
      for (const [index, { resolve }] of batch.entries()) resolve(outputs?.[index])
    } catch (error) {
      if (batch.length === 1) batch[0]?.reject(error)
      else await Promise.all(batch.map((one) => settle([one])))
    }
  }

  async function drain(): Promise<void> {
    while (queue.length > 0) await settle(queue.splice(0))
    busy = false
  }

  return (input) =>
    new Promise((resolve, reject) => {
      queue.push({ input, resolve, reject })
      if (!busy) setImmediate(drain)
      busy = true
    })
}
