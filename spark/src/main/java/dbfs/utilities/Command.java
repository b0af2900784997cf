package dbfs.utilities;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dbfs.daemon.Frames;
import dbfs.daemon.Json;
import dbfs.daemon.Refusal;
import dbfs.hadoop.Settings;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;

/** Runs a file command in the daemon, and answers its callbacks. daemon/files/protocol.ts describes both. */
final class Command {
  private static final int CHUNK_BYTES = 1 << 20;

  final List<JsonNode> rows = new ArrayList<>();
  final ByteArrayOutputStream output = new ByteArrayOutputStream();

  private final ObjectNode request;
  private ByteArrayInputStream input = new ByteArrayInputStream(new byte[0]);

  Command(String name, String... paths) {
    request = Json.object().put("name", name).set("paths", Json.of(paths));
  }

  Command with(String option, Object value) {
    request.set(option, Json.of(value));
    return this;
  }

  Command reading(byte[] contents) {
    input = new ByteArrayInputStream(contents);
    return this;
  }

  boolean run() throws IOException {
    Disk disk = new Disk();
    ExecutorService threads = Executors.newCachedThreadPool();
    try (Frames frames = Settings.daemon().frames("/api/dbfs/fs/command", request)) {
      return follow(frames, disk, threads);
    } catch (Refusal refusal) {
      throw Failures.forNotebooks(refusal, request.get("paths").size() == 1);
    } finally {
      // The connection is closed by now, which has ended the command.
      threads.shutdown();
      boolean interrupted = Thread.interrupted();
      try {
        threads.awaitTermination(2, TimeUnit.MINUTES);
      } catch (InterruptedException again) {
        interrupted = true;
      }
      disk.closeAll();
      if (interrupted) {
        Thread.currentThread().interrupt();
      }
    }
  }

  private boolean follow(Frames frames, Disk disk, ExecutorService threads) throws IOException {
    while (true) {
      Frames.Frame frame = frames.receive();
      JsonNode message = frame.message();
      if (message.has("result")) {
        return message.get("result").asBoolean();
      }
      if (message.has("error")) {
        throw new Refusal(message.get("error"));
      }
      if (message.has("method")) {
        ObjectNode answer = Json.object().set("id", message.get("id"));
        ByteArrayOutputStream bytes = new ByteArrayOutputStream();
        if (answerHere(frame, answer, bytes)) {
          frames.send(answer, bytes.toByteArray());
        } else {
          threads.execute(() -> answerFrom(disk, frame, answer, frames));
        }
      }
    }
  }

  /** In the caller's thread, to which Spark's session belongs. False for a call to the disk. */
  private boolean answerHere(Frames.Frame frame, ObjectNode answer, ByteArrayOutputStream bytes) throws IOException {
    JsonNode argument = frame.message().get("args").path(0);
    switch (frame.message().get("method").asText()) {
      case "options" -> answer.set("result", Json.object(Settings.sessionOptions().orElse(Map.of())));
      case "input" -> bytes.write(input.readNBytes(CHUNK_BYTES));
      case "output" -> output.write(frame.bytes());
      case "rows" -> argument.forEach(rows::add);
      case "prompt" -> System.err.println(argument.asText());
      default -> {
        return false;
      }
    }
    return true;
  }

  private static void answerFrom(Disk disk, Frames.Frame frame, ObjectNode answer, Frames frames) {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    JsonNode args = frame.message().get("args");
    String path = args.path(0).asText();
    String second = args.path(1).asText(null);
    try {
      Object result = null;
      switch (frame.message().get("method").asText()) {
        case "mountinfo" -> result = disk.mountinfo();
        case "realpath" -> result = disk.realpath(path);
        case "stat" -> result = disk.stat(path, args.get(1).asBoolean());
        case "entries" -> result = disk.entries(path, second, args.get(2).asText());
        case "read" -> {
          OutputStream into = args.get(4).asBoolean() ? bytes : OutputStream.nullOutputStream();
          result = disk.read(path, second, args.get(2).asInt(), args.get(3).asText(null), into);
        }
        case "resume" -> result = disk.resume(path, second, args.get(2).asText());
        case "write" -> disk.write(path, second, args.get(2), frame.bytes());
        case "sync" -> disk.sync(path);
        case "close" -> disk.close(path);
        case "mkdir" -> disk.mkdir(path);
        case "unlink" -> result = disk.unlink(path, second);
        case "rmdir" -> disk.rmdir(path);
        case "rmtree" -> disk.rmtree(path);
        case "rename" -> disk.rename(path, second, args.get(2).asBoolean());
        default -> throw new IOException("the daemon has asked for an unknown call");
      }
      answer.set("result", Json.of(result));
    } catch (IOException | RuntimeException | OutOfMemoryError error) {
      answer.set("error", Json.of(Failures.ofDisk(error)));
    }
    frames.send(answer, bytes.toByteArray());
  }
}
