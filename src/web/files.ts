// Reads the files that the user chose. A browser refuses to read one that has changed since, and does not say why.

export function bytesOf(file: File): Promise<Uint8Array> {
  return explainingFailure(file, async () => new Uint8Array(await file.arrayBuffer()))
}

/** Fails now if `file` cannot be read, so that a large one need not be held in memory to find out. */
export function checkReadable(file: File): Promise<void> {
  return explainingFailure(file, async () => void (await file.slice(0, 1).arrayBuffer()))
}

function explainingFailure<Result>({ name }: File, read: () => Promise<Result>): Promise<Result> {
  return read().catch((cause: unknown) => {
    throw new Error(`“${name}” has been changed, moved or deleted since you chose it. Choose it again.`, { cause })
  })
}
