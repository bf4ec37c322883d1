// The part of Deno's API that we use. A module that needs it says `declare const Deno: DenoApi`, so no global leaks.

export interface DenoApi {
  connect(options: DenoAddress & { signal?: AbortSignal }): Promise<DenoConnection>
  listen(options: DenoAddress): DenoListener
}

export type DenoAddress = { transport: 'tcp'; hostname: string; port: number } | { transport: 'unix'; path: string }

export interface DenoConnection {
  readonly remoteAddr: DenoAddress
  read(buffer: Uint8Array): Promise<number | null>
  write(data: Uint8Array): Promise<number>
  closeWrite(): Promise<void>
  close(): void
  ref(): void
  unref(): void
  /** Only TCP has it. */
  setNoDelay?(noDelay: boolean): void
  /** Only TCP has it. The system's own delay applies, which is usually two hours. */
  setKeepAlive?(keepAlive: boolean): void
}

export interface DenoListener {
  readonly addr: DenoAddress
  accept(): Promise<DenoConnection>
  close(): void
}
