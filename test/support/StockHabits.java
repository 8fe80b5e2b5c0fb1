import java.io.OutputStream;
import java.net.HttpURLConnection;
import java.net.URL;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * Makes the requests of tus-java-client, through the same HttpURLConnection. Arguments: the endpoint, the URL that is
 * remembered, and the file. It prints the status of each answer.
 */
public class StockHabits {
  public static void main(String[] args) throws Exception {
    byte[] file = Files.readAllBytes(Path.of(args[2]));
    URL url = new URL(args[1]);
    HttpURLConnection head = open("HEAD", url);
    int offset = 0;
    // Only a 404 makes that client start anew.
    if (report(head) == 404) {
      HttpURLConnection creation = open("POST", new URL(args[0]));
      creation.setRequestProperty("Upload-Length", String.valueOf(file.length));
      report(creation);
      url = new URL(creation.getURL(), creation.getHeaderField("Location"));
    } else {
      offset = Integer.parseInt(head.getHeaderField("Upload-Offset"));
    }
    patch(url, file, offset);
    // It finds the end of the file only after it has opened one more request.
    patch(url, file, file.length);
  }

  static void patch(URL url, byte[] file, int offset) throws Exception {
    HttpURLConnection patch = open("POST", url);
    patch.setRequestProperty("X-HTTP-Method-Override", "PATCH");
    patch.setRequestProperty("Upload-Offset", String.valueOf(offset));
    patch.setRequestProperty("Content-Type", "application/offset+octet-stream");
    patch.setRequestProperty("Expect", "100-continue");
    patch.setDoOutput(true);
    patch.setChunkedStreamingMode(0);
    try (OutputStream body = patch.getOutputStream()) {
      body.write(file, offset, file.length - offset);
    }
    report(patch);
  }

  static HttpURLConnection open(String method, URL url) throws Exception {
    HttpURLConnection connection = (HttpURLConnection) url.openConnection();
    connection.setRequestMethod(method);
    connection.setRequestProperty("Tus-Resumable", "1.0.0");
    return connection;
  }

  static int report(HttpURLConnection connection) throws Exception {
    System.out.println(connection.getResponseCode());
    return connection.getResponseCode();
  }
}
