import { Buffer } from '../../support/globals'

/** Below this length a loop is quicker than a call into C++. */
const SHORT_TEXT = 48

/** A growing buffer. Writers call `reserve` and then fill `bytes` from `length` on. */
export class ByteWriter {
  bytes: Buffer
  length = 0

  constructor(capacity = 1024) {
    this.bytes = Buffer.allocUnsafeSlow(capacity)
  }

  reserve(count: number): Buffer {
    if (this.length + count > this.bytes.length) {
      const grown = Buffer.allocUnsafeSlow(Math.max(2 * this.bytes.length, this.length + count))
      this.bytes.copy(grown, 0, 0, this.length)
      this.bytes = grown
    }
    return this.bytes
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length).set(bytes, this.length)
    this.length += bytes.length
  }

  /** As UTF-8, with U+FFFD for a lone surrogate. */
  appendText(text: string): void {
    const bytes = this.reserve(3 * text.length)
    if (text.length <= SHORT_TEXT) {
      let at = this.length
      let bits = 0
      for (let index = 0; index < text.length; index++) bits |= bytes[at++] = text.charCodeAt(index)
      if (bits < 0x80) return void (this.length = at)
    }
    this.length += bytes.write(text, this.length)
  }

  copy(start = 0): Buffer {
    const copy = Buffer.allocUnsafeSlow(this.length - start)
    this.bytes.copy(copy, 0, start, this.length)
    return copy
  }
}
