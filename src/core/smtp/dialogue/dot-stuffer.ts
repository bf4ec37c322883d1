const DOT = 0x2e
const LF = 0x0a

/** RFC 5321 §4.5.2: doubles each dot that starts a line, in content that comes in pieces and has only CRLF line ends. */
export class DotStuffer {
  #previous = LF

  /** Returns views of `chunk` that make up its stuffed form. Nothing is copied: a doubled dot is in two of them. */
  stuff(chunk: Uint8Array): Uint8Array[] {
    const parts: Uint8Array[] = []
    let start = 0
    // Dots are rarer than line ends, and base64 has none.
    for (let dot = chunk.indexOf(DOT); dot >= 0; dot = chunk.indexOf(DOT, dot + 1)) {
      if ((chunk[dot - 1] ?? this.#previous) !== LF) continue
      parts.push(chunk.subarray(start, dot + 1))
      start = dot
    }
    parts.push(chunk.subarray(start))
    this.#previous = chunk.at(-1) ?? this.#previous
    return parts
  }
}
